# Prometheus alert rules. They expect the scrape job to be called "swapd".
# docs/runbook.md has a section for each, under its name.
groups:
  - name: swapd
    rules:
      - alert: SwapdDown
        expr: up{job="swapd"} == 0
        for: 1m
        labels: {severity: critical}
        annotations: {summary: "{{ $labels.instance }} does not answer."}
      - alert: SwapdStale
        expr: swapd_ready == 0
        for: 1m
        labels: {severity: critical}
        annotations: {summary: "{{ $labels.instance }} answers 503 in place of no. swapd status says why."}
      - alert: SwapdDiskLow
        expr: swapd_disk_free_bytes < 256 * 1024 * 1024 or swapd_disk_free_bytes < swapd_store_bytes / 10
        labels: {severity: critical}
        annotations: {summary: "The disk of {{ $labels.instance }} is nearly full. Once a write fails, it answers 503 in place of no."}
      - alert: SwapdFeedGap
        expr: swapd_feed_gaps > 0
        labels: {severity: critical}
        annotations: {summary: "Records were lost before {{ $labels.instance }} had stored them. See swapd accept-gap --help."}
      - alert: SwapdFeedSilent
        # This also covers the two days in which swapd is still learning how long a source may be silent.
        expr: rate(swapd_attaches_total[5m]) == 0
        for: 5m
        labels: {severity: critical}
        annotations: {summary: "No attach has reached {{ $labels.instance }} for ten minutes. Check the probes."}
      - alert: SwapdSourceFaulty
        expr: swapd_faulty_sources > 0
        labels: {severity: critical}
        annotations: {summary: "A source of {{ $labels.instance }} is silent, or its records cannot be used. swapd status names it."}
      - alert: SwapdProbeSilent
        expr: swapd_probe_silence_seconds > 600
        labels: {severity: critical}
        annotations: {summary: "Probe {{ $labels.probe }} has sent no attach for ten minutes, so swaps in its area are being missed."}
      - alert: SwapdProbeLate
        expr: swapd_probe_lateness_seconds > 600
        for: 10m
        labels: {severity: warning}
        annotations: {summary: "The records of probe {{ $labels.probe }} are over ten minutes old. Check its clock."}
      - alert: SwapdProbeLostField
        expr: swapd_probe_lost_fields > 0
        for: 1m
        labels: {severity: critical}
        annotations: {summary: "Probe {{ $labels.probe }} has stopped sending IMEIs or IMSIs, so swaps in its area are being missed."}
      - alert: SwapdUnknownSIMs
        expr: increase(swapd_attaches_given_up_total[1h]) > 0
        labels: {severity: warning}
        annotations: {summary: "Attaches were given up because no line has their SIM. Check the provisioning feed."}
      - alert: SwapdJobFailing
        expr: swapd_failing_jobs > 0
        for: 1m
        labels: {severity: critical}
        annotations: {summary: "A background job of {{ $labels.instance }} keeps failing, so events may not be going out. swapd status names it."}
      - alert: SwapdSharesUnowned
        expr: swapd_unowned_shares > 0
        for: 1m
        labels: {severity: critical}
        annotations: {summary: "{{ $labels.instance }} sees shares that no node holds, so events are not going out. swapd status says why."}
      - alert: SwapdKafkaUnsafe
        expr: swapd_kafka_warnings > 0
        labels: {severity: warning}
        annotations: {summary: "Kafka is set up so that it could lose records, or hide a loss from {{ $labels.instance }}. swapd status says how."}
      - alert: SwapdRejects
        expr: sum without (cause) (rate(swapd_rejects_total[10m])) > 0.01 * rate(swapd_attaches_total[10m])
        for: 10m
        labels: {severity: warning}
        annotations: {summary: "Over 1% of records are rejected. See swapd rejects."}
      - alert: SwapdLinesInDoubt
        expr: swapd_lines_in_doubt > 100 and swapd_lines_in_doubt > 0.01 * swapd_lines
        for: 10m
        labels: {severity: warning}
        annotations: {summary: "Over 1% of lines are in doubt, and get 422 in place of no. The console's Feed page says why."}
      - alert: SwapdClientErrors
        expr: |
          sum by (client) (increase(swapd_client_requests_total{status!="2xx"}[15m])) >= 10
          and sum by (client) (increase(swapd_client_requests_total{status!="2xx"}[15m]))
            >= 0.25 * sum by (client) (increase(swapd_client_requests_total[15m]))
        for: 5m
        labels: {severity: warning}
        annotations: {summary: "A quarter or more of the requests of {{ $labels.client }} get errors. See its page in the console."}
      - alert: SwapdDeliveryDown
        # One bank's dead endpoint is that bank's outage. This is for when several fail and none succeeds.
        expr: |
          count by (instance) (rate(swapd_client_delivery_attempts_total{result="failure"}[10m]) > 0) >= 2
          and on (instance) rate(swapd_delivery_attempts_total{result="success"}[10m]) == 0
        for: 5m
        labels: {severity: critical}
        annotations: {summary: "{{ $labels.instance }} reaches no client's sink. Check its way out: DNS, firewall, proxy."}
      - alert: SwapdEventsLate
        expr: max by (client) (swapd_client_outbox_oldest_seconds) > 900
        for: 5m
        labels: {severity: warning}
        annotations: {summary: "An event for {{ $labels.client }} has waited for over 15 minutes. See swapd deliveries --client."}
      - alert: SwapdDeadLetters
        expr: max by (client) (delta(swapd_client_outbox_dead_letters[15m])) > 0
        labels: {severity: warning}
        annotations: {summary: "Events for {{ $labels.client }} were given up. See swapd deliveries --dead --client."}
      - alert: SwapdEventsTopicLate
        expr: swapd_events_topic_oldest_seconds > 300
        labels: {severity: warning}
        annotations: {summary: "{{ $labels.instance }} holds swaps that have not reached the events topic for five minutes."}
      - alert: SwapdAuditLoss
        expr: increase(swapd_audit_dropped_total[15m]) > 0
        labels: {severity: warning}
        annotations: {summary: "The audit log of {{ $labels.instance }} has lost entries."}
