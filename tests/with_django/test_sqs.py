"""A Django project whose store is SQS."""


def test_a_job_for_sqs_is_sent_after_the_commit_and_a_flow_is_refused_before_it(site, project, sqs):
    queue = sqs.queue("inbox")
    site.tasks("@job\ndef work(word: str): ...")
    project.env["TICKD_STORE"] = "sqs://inbox"
    site.python("""
        from contextlib import suppress
        from django.core import checks
        import tickd

        with suppress(tickd.ConfigError), transaction.atomic():
            Order.objects.create(text="x")
            work.dispatch("rolled back")
            tickd.chain(work.bind("link")).dispatch()
        with transaction.atomic():
            work.dispatch("committed")
        assert not Order.objects.exists()
        assert checks.run_checks(databases=["default"]) == []
    """)
    (message,) = queue.ask("ReceiveMessage", MaxNumberOfMessages=10)["Messages"]
    assert "committed" in message["Body"]
