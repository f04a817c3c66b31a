"""The app of the example configuration: a job, and a schedule in Python."""

import os

from tickd import current_job, job, schedule


@job(tries=3, backoff=[1, 10], timeout=20)
def send_invoice(customer: int) -> None:
    print(f"invoice sent to customer {customer} on attempt {current_job().attempt}")


def report_load() -> None:
    print(f"the load is {os.getloadavg()[0]:.2f}")


schedule.job(send_invoice, 7).every_ten_seconds().at_start().name("invoices")
schedule.call(report_load).every_thirty_seconds().when(lambda: os.cpu_count()).name("load")
