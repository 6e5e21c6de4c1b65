# Prometheus alert rules. Scrape all instances of one consumer group as one job, whose name starts
# with "nasa-stream". What to do about each is in docs/runbook.md.
groups:
  - name: nasa-stream
    rules:
      - alert: NasaStreamDown
        expr: max by (job) (up{job=~"nasa-stream.*"}) == 0 or absent(up{job=~"nasa-stream.*"})
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: No instance is running. After a refusal, the last log line gives the remedy.

      - alert: NasaStreamNotLearning
        expr: sum by (job) (nasa_stream_role{role="active"}) == 0
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: No instance is active. Kafka or the schema registry may be away.

      - alert: NasaStreamStuck
        expr: max by (job) (nasa_stream_stuck) > 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: The run fails at one offset again and again. Its log gives the place and a way past.

      - alert: NasaStreamWaiting
        expr: sum by (job, instance) (nasa_stream_role{role=~"restoring|paused|reconnecting"}) > 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} cannot get on with its partitions. Its log says why."

      - alert: NasaStreamFallingBehind
        expr: >
          sum by (job) (nasa_stream_lag_offsets) > 10000
          and sum by (job) (deriv(nasa_stream_lag_offsets[10m])) >= 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "The lag is {{ $value }} offsets and not shrinking. Retention may overtake it."

      - alert: NasaStreamSkippingEvents
        expr: >
          sum by (job) (rate(nasa_stream_events_skipped_total[10m]))
          > 0.01 * sum by (job) (
            rate(nasa_stream_join_events_total[10m]) or rate(nasa_stream_events_learned_total[10m])
          )
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: Over 1% of events are unusable. The log and the dead letters give the causes.

      - alert: NasaStreamKeepsRecovering
        expr: sum by (job) (increase(nasa_stream_recoveries_total[15m])) > 10
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: Transactions keep failing and are done again. Check the brokers and the network.

      - alert: NasaStreamSlowCommits
        expr: >
          rate(nasa_stream_commit_seconds_sum[5m]) / rate(nasa_stream_commit_seconds_count[5m]) > 2
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: A commit takes over 2 s. The brokers are slow, or the state is large.

      - alert: NasaStreamDrifting
        # Steady streams name a feature under 1% of the time, and have a drift near 1. A name goes
        # within some thousand events unless the feature is stuck, so on a fast stream only a peak
        # remains. Seasons can hold a name for long, but seldom lift the drift to 50.
        expr: >
          avg_over_time(nasa_stream_drifting_features[30m]) > 0.5
          or quantile_over_time(0.5, nasa_stream_drift[30m]) > 5
          or max_over_time(nasa_stream_drift[30m]) > 50
        for: 10m
        labels: {severity: info}
        annotations:
          summary: The weights no longer fit the stream. `nasa-stream status` names the features.

      - alert: NasaStreamLossRising
        expr: >
          rate(nasa_stream_event_loss_sum[1h]) / rate(nasa_stream_event_loss_count[1h])
          > 1.5 * rate(nasa_stream_event_loss_sum[1d]) / rate(nasa_stream_event_loss_count[1d])
        for: 30m
        labels: {severity: info}
        annotations:
          summary: The last hour's loss is 50% above the day's. The data may have changed.

      # Labels may come in batches, or rarely: so half the wait must have passed without one, and
      # the events since must have been due many.
      - alert: NasaStreamLabelsStopped
        expr: >
          min by (job) (nasa_stream_join_silence_seconds)
          > clamp_min(max by (job) (nasa_stream_join_wait_seconds) / 2, 600)
          and sum by (job) (nasa_stream_join_overdue) > 50
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: Events come and labels have stopped. Waiting events will soon expire.

      - alert: NasaStreamEventsExpiring
        expr: >
          sum by (job) (increase(nasa_stream_join_expired_total[1d])) > 10000
          and sum by (job) (increase(nasa_stream_join_matched_total[1w])) == 0
          or sum by (job) (increase(nasa_stream_join_late_total[6h]))
          > 100 + 0.2 * sum by (job) (increase(nasa_stream_join_labels_total[6h]))
        for: 30m
        labels: {severity: warning}
        annotations:
          summary: Events expire while no label meets one, or over 20% of labels come too late.

      # The labels of events from before the start are unmatched too, until two waits have passed.
      - alert: NasaStreamLabelsUnmatched
        expr: >
          sum by (job) (increase(nasa_stream_join_unmatched_total[6h]))
          > 100 + 0.2 * sum by (job) (increase(nasa_stream_join_labels_total[6h]))
          and max by (job) (nasa_stream_join_age_seconds - 2 * nasa_stream_join_wait_seconds) > 21600
        for: 30m
        labels: {severity: warning}
        annotations:
          summary: Over 20% of labels meet no event. Their ids or message keys may differ.

      - alert: NasaStreamManyWaiting
        expr: nasa_stream_join_waiting + nasa_stream_join_early > 10000000
        for: 30m
        labels: {severity: info}
        annotations:
          summary: "{{ $labels.instance }} holds {{ $value }} events. Its disk fills, and takeovers slow."
