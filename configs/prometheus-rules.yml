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
      - alert: StreamcovIncident
        # The count catches an incident that opens and closes between two scrapes.
        expr: >-
          (streamcov_in_incident == 1 or increase(streamcov_incidents_total[5m]) > 0)
          unless streamcov_is_muted == 1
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
