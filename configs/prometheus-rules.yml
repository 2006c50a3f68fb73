# Alert rules for a run with --metrics, scraped under a job called streamcov.
# Name this file in Prometheus's rule_files.
groups:
  - name: streamcov
    rules:
      - alert: StreamcovDown
        expr: up{job="streamcov"} == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "The monitor at {{ $labels.instance }} is down, so nothing is watched."
      - alert: StreamcovGone
        # With several runs, it fires for an hour after their number has fallen.
        expr: >-
          absent(up{job="streamcov"})
          or count(up{job="streamcov"}) < max_over_time(count(up{job="streamcov"})[1h:1m])
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "A monitor is no longer a target of Prometheus, so it may be down."
      - alert: StreamcovIncident
        # The count catches an incident that closes before it is scraped: it has risen in five
        # minutes, or since the run was last seen, or the stream is new. A count that falls, as
        # when a backup is restored, is no incident. Nor is one that rose under a mute.
        expr: >-
          (streamcov_in_incident == 1 unless streamcov_is_muted == 1)
          or (
            (
              streamcov_incidents_total > min_over_time(streamcov_incidents_total[5m])
              or streamcov_incidents_total > last_over_time(streamcov_incidents_total[1d] offset 5m)
              or (streamcov_incidents_total > 0 unless last_over_time(streamcov_incidents_total[1d] offset 5m))
            )
            unless max_over_time(streamcov_is_muted[6m]) == 1
          )
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.stream }} has an incident."
      - alert: StreamcovSilent
        expr: streamcov_is_silent == 1 unless streamcov_is_muted == 1
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.stream }} sends no records."
      - alert: StreamcovBlind
        expr: streamcov_is_blind == 1 unless streamcov_is_muted == 1
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.stream }} is blind, and cannot alert. The run's log says why."
      - alert: StreamcovDeaf
        expr: streamcov_is_deaf == 1 unless streamcov_is_muted == 1
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.stream }} gets records, but cannot alert. The run's log says why."
      - alert: StreamcovBadRecords
        expr: rate(streamcov_skipped_total[15m]) > 0.1 * rate(streamcov_rows_total[15m])
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "Over a tenth of the records of {{ $labels.stream }} are bad."
      - alert: StreamcovNotificationsStuck
        expr: streamcov_notify_waiting_seconds > 300
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.receiver }} has taken nothing for five minutes."
      - alert: StreamcovNotificationRefused
        expr: streamcov_notify_refused_total > min_over_time(streamcov_notify_refused_total[1h])
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.receiver }} has refused a notification. The run's log says why."
