# Each alert judges one namespace, and names it in the label `slant_namespace`.
groups:
  - name: slant
    rules:
      # One series for each target, with its namespace. A target that has gone keeps it for the longest range below.
      # Version 0.1 names none, so its targets are judged together, without the label.
      - record: instance:slant_namespace:info
        expr: |
          topk by (job, instance) (1,
            slant_namespace_info
            or on (job, instance) last_over_time(slant_namespace_info[3h])
            or on (job, instance) group by (job, instance) ({__name__=~"slant_.+"})
          )

      - record: namespace:slant_namespace:seen1d
        expr: group by (slant_namespace) (last_over_time(slant_namespace_info[1d]))

      - record: role:slant_instances:count
        expr: |
          count by (slant_namespace, role) (
            (
              label_replace(slant_consumer_partitions, "role", "consume", "", "")
              or label_replace(slant_publish_round_seconds_count, "role", "publish", "", "")
              or label_replace(slant_archived_messages_total, "role", "refit", "", "")
            )
            * on (job, instance) group_left (slant_namespace) instance:slant_namespace:info
          )

      # Each namespace of the last day needs all three roles. `absent` serves where no namespace is known.
      - alert: SlantRoleMissing
        expr: |
          (
            label_replace(namespace:slant_namespace:seen1d, "role", "consume", "", "")
            or label_replace(namespace:slant_namespace:seen1d, "role", "publish", "", "")
            or label_replace(namespace:slant_namespace:seen1d, "role", "refit", "", "")
          )
          unless on (slant_namespace, role) role:slant_instances:count
          unless on (role) role:slant_instances:count{slant_namespace=""}
          or (absent(slant_consumer_partitions) or absent(slant_publish_round_seconds_count) or absent(slant_archived_messages_total))
          unless on () namespace:slant_namespace:seen1d
        for: 5m
        labels: {severity: page}
        annotations:
          summary: Consume, publish or refit is not running, or is not scraped.
          runbook: docs/runbook.md#slantrolemissing

      - alert: SlantForecastsOld
        expr: |
          min by (slant_namespace) (
            slant_forecast_age_seconds
            * on (job, instance) group_left (slant_namespace) instance:slant_namespace:info
          ) > 180
        for: 2m
        labels: {severity: page}
        annotations:
          summary: No publisher has renewed the status for minutes.
          runbook: docs/runbook.md#slantforecastsold

      - alert: SlantForecastsStale
        expr: |
          max by (slant_namespace) (
            slant_forecast_stale
            * on (job, instance) group_left (slant_namespace) instance:slant_namespace:info
          ) == 1
        for: 5m
        labels: {severity: page}
        annotations:
          summary: Consumers are behind or dead, so forecasts lack recent messages.
          runbook: docs/runbook.md#slantforecastsstale

      # A backfill of old messages moves the newest time, and so is no stop. Raise the hour for a topic that is often quiet.
      - alert: SlantProducerStopped
        expr: |
          time() - max by (slant_namespace) (
            slant_newest_message_timestamp_seconds
            * on (job, instance) group_left (slant_namespace) instance:slant_namespace:info
          ) > 3600
          unless max by (slant_namespace) (
            changes(slant_newest_message_timestamp_seconds[15m])
            * on (job, instance) group_left (slant_namespace) instance:slant_namespace:info
          ) > 0
          unless max by (slant_namespace) (
            slant_forecast_stale
            * on (job, instance) group_left (slant_namespace) instance:slant_namespace:info
          ) == 1
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: The service is current, but no new message has come for an hour.
          runbook: docs/runbook.md#slantproducerstopped

      - alert: SlantLagGrowing
        expr: |
          sum by (slant_namespace) (
            slant_consumer_lag_messages
            * on (job, instance) group_left (slant_namespace) instance:slant_namespace:info
          ) > 100000
          and sum by (slant_namespace) (
            deriv(slant_consumer_lag_messages[10m])
            * on (job, instance) group_left (slant_namespace) instance:slant_namespace:info
          ) > 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: Consumers are falling further behind.
          runbook: docs/runbook.md#slantlaggrowing

      - alert: SlantRoleWaiting
        expr: |
          sum by (slant_namespace, role) (
            rate(slant_retries_total[2m])
            * on (job, instance) group_left (slant_namespace) instance:slant_namespace:info
          ) > 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: A role keeps waiting for something that it needs.
          runbook: docs/runbook.md#slantrolewaiting

      - alert: SlantRejectingMessages
        expr: |
          sum by (slant_namespace) (
            rate(slant_messages_total{outcome="rejected"}[10m])
            * on (job, instance) group_left (slant_namespace) instance:slant_namespace:info
          )
          / sum by (slant_namespace) (
            rate(slant_messages_total[10m])
            * on (job, instance) group_left (slant_namespace) instance:slant_namespace:info
          ) > 0.01
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: Over 1% of the messages go to the dead-letter topic.
          runbook: docs/runbook.md#slantrejectingmessages

      - alert: SlantArchiveLost
        expr: |
          max by (slant_namespace) (
            (slant_archive_lost_timestamp_seconds > 0)
            * on (job, instance) group_left (slant_namespace) instance:slant_namespace:info
          ) > time() - 86400
        labels: {severity: warning}
        annotations:
          summary: The archive, or its latest files, were found missing within the last day.
          runbook: docs/runbook.md#slantarchivelost

      - alert: SlantDrift
        expr: |
          sum by (slant_namespace) (
            increase(slant_drift_alarms_total[30m])
            * on (job, instance) group_left (slant_namespace) instance:slant_namespace:info
          ) > 0
        labels: {severity: info}
        annotations:
          summary: The drift alarm fired.
          runbook: docs/runbook.md#slantdrift

      - alert: SlantDriftPersists
        expr: |
          max by (slant_namespace) (
            avg_over_time(slant_drift_score[10m])
            * on (job, instance) group_left (slant_namespace) instance:slant_namespace:info
          ) >= 1
        for: 45m
        labels: {severity: warning}
        annotations:
          summary: Refits have not ended the drift.
          runbook: docs/runbook.md#slantdriftpersists

      - alert: SlantWorseThanAverage
        expr: |
          min by (slant_namespace, horizon) (
            slant_forecast_skill
            * on (job, instance) group_left (slant_namespace) instance:slant_namespace:info
          ) < -0.1
        for: 2h
        labels: {severity: warning}
        annotations:
          summary: Forecasts are over 10% worse than a moving average.
          runbook: docs/runbook.md#slantworsethanaverage

      # It waits longer than a night, which a paper model, or one of a topic's first days, does not expect.
      - alert: SlantVolumeOff
        expr: |
          min by (slant_namespace) (
            abs(ln(slant_forecast_volume_ratio))
            * on (job, instance) group_left (slant_namespace) instance:slant_namespace:info
          ) > 1.1
        for: 12h
        labels: {severity: warning}
        annotations:
          summary: Messages number over three times, or under a third of, those predicted.
          runbook: docs/runbook.md#slantvolumeoff

      - alert: SlantUnknownAuthors
        expr: |
          max by (slant_namespace) (
            slant_unknown_author_ratio
            * on (job, instance) group_left (slant_namespace) instance:slant_namespace:info
          ) > 0.25
        for: 3h
        labels: {severity: warning}
        annotations:
          summary: Over a quarter of the messages are by users outside the model.
          runbook: docs/runbook.md#slantunknownauthors

      - alert: SlantModelOld
        expr: |
          max by (slant_namespace) (
            slant_model_age_seconds
            * on (job, instance) group_left (slant_namespace) instance:slant_namespace:info
          ) > 2 * 86400
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: The model has not been replaced for two days.
          runbook: docs/runbook.md#slantmodelold

      - alert: SlantModelNearlyUnstable
        expr: |
          min by (slant_namespace) (
            (slant_model_stability_margin unless on (job, instance) slant_model_info{kind="adaptive"})
            * on (job, instance) group_left (slant_namespace) instance:slant_namespace:info
          ) < 0.02
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: The model is unstable, or nearly.
          runbook: docs/runbook.md#slantmodelnearlyunstable

      - alert: SlantRefitsFailing
        expr: |
          sum by (slant_namespace) (
            increase(slant_refits_total{outcome="failed"}[3h])
            * on (job, instance) group_left (slant_namespace) instance:slant_namespace:info
          ) > 1.5
        labels: {severity: warning}
        annotations:
          summary: Refits keep failing.
          runbook: docs/runbook.md#slantrefitsfailing

      # News about the crowd, and no fault of the service. Route these by `kind` to whoever follows the crowd.
      - alert: SlantUnusualVolume
        expr: |
          max by (slant_namespace) (
            abs(slant_crowd_surprise{measure="volume"})
            * on (job, instance) group_left (slant_namespace) instance:slant_namespace:info
          ) > 3
          or max by (slant_namespace, subject) (
            abs(slant_subject_surprise{measure="volume"})
            * on (job, instance) group_left (slant_namespace) instance:slant_namespace:info
          ) > 3
        for: 1m
        labels: {severity: info, kind: news}
        annotations:
          summary: Far more, or far fewer, messages than were forecast.
          runbook: docs/runbook.md#slantunusualvolume

      - alert: SlantUnusualMood
        expr: |
          max by (slant_namespace) (
            abs(slant_crowd_surprise{measure="mood"})
            * on (job, instance) group_left (slant_namespace) instance:slant_namespace:info
          ) > 3
          or max by (slant_namespace, subject) (
            abs(slant_subject_surprise{measure="mood"})
            * on (job, instance) group_left (slant_namespace) instance:slant_namespace:info
          ) > 3
        for: 1m
        labels: {severity: info, kind: news}
        annotations:
          summary: The crowd's mood is far from what was forecast.
          runbook: docs/runbook.md#slantunusualmood

      - alert: SlantEventOpen
        expr: |
          max by (slant_namespace, scope, measure, direction) (
            slant_open_events
            * on (job, instance) group_left (slant_namespace) instance:slant_namespace:info
          ) > 0
        labels: {severity: info, kind: news}
        annotations:
          summary: An event is under way; `slant events` says what and why.
          runbook: docs/runbook.md#slanteventopen

      # Among a few users, it is normal for one to write much of what is said.
      - alert: SlantOneAuthorDominates
        expr: |
          max by (slant_namespace) (
            slant_busiest_author_ratio
            * on (job, instance) group_left (slant_namespace) instance:slant_namespace:info
          ) > 0.3
          and max by (slant_namespace) (
            slant_forecast_users
            * on (job, instance) group_left (slant_namespace) instance:slant_namespace:info
          ) >= 100
        for: 30m
        labels: {severity: warning, kind: news}
        annotations:
          summary: One author writes over 30% of the recent messages.
          runbook: docs/runbook.md#slantoneauthordominates
