# Example rules for Prometheus, for a scrape job named "tickd".
groups:
  - name: tickd
    rules:
      - alert: TickdNotRunning
        expr: tickd_supervisors == 0 or up{job="tickd"} == 0
        for: 2m
        annotations:
          summary: No supervisor is running, or the dashboard cannot be scraped.
      - alert: TickdHostSilent
        expr: time() - tickd_supervisor_heartbeat_timestamp_seconds{role="run"} > 60
        for: 1m
        annotations:
          summary: The supervisor on {{ $labels.host }} has gone silent.
      - alert: TickdStoreUnavailable
        expr: tickd_store_up == 0
        for: 2m
        annotations:
          summary: A store does not answer, or takes no writes. See tickd status.
      - alert: TickdProblem
        expr: tickd_problems > 0 and tickd_store_up == 1
        for: 5m
        annotations:
          summary: A reload was rejected, or a pool, filter or hook is failing. See tickd status.
      - alert: TickdHeld
        expr: tickd_paused == 1 or tickd_maintenance == 1
        for: 1h
        annotations:
          summary: A pause or maintenance mode has lasted for an hour.
      - alert: TickdTaskFailing
        expr: tickd_task_failing == 1
        annotations:
          summary: The last run of {{ $labels.task }} ended badly.
      - alert: TickdBackupOverdue
        expr: time() - tickd_task_last_success_timestamp_seconds{task="backup"} > 26 * 3600
        annotations:
          summary: The backup has not succeeded for more than a day.
      - alert: TickdQueueSlow
        expr: tickd_queue_oldest_wait_seconds > 300
        for: 5m
        annotations:
          summary: Jobs in {{ $labels.queue }} wait for more than five minutes.
      - alert: TickdJobsFailing
        expr: increase(tickd_queue_failed_total[15m]) > 0
        annotations:
          summary: Jobs in {{ $labels.queue }} have failed for good.
