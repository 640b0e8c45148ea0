# For one namespace per Prometheus. With several, add the label that tells them apart to each aggregation.
groups:
  - name: slant
    rules:
      - alert: SlantRoleMissing
        expr: absent(slant_consumer_partitions) or absent(slant_publish_round_seconds_count) or absent(slant_archived_messages_total)
        for: 5m
        labels: {severity: page}
        annotations:
          summary: Consume, publish or refit is not running, or is not scraped.
          runbook: docs/runbook.md#slantrolemissing

      - alert: SlantForecastsOld
        expr: min(slant_forecast_age_seconds) > 180
        for: 2m
        labels: {severity: page}
        annotations:
          summary: No publisher has renewed the status for minutes.
          runbook: docs/runbook.md#slantforecastsold

      - alert: SlantForecastsStale
        expr: max(slant_forecast_stale) == 1
        for: 5m
        labels: {severity: page}
        annotations:
          summary: Consumers are behind or dead, so forecasts lack recent messages.
          runbook: docs/runbook.md#slantforecastsstale

      - alert: SlantLagGrowing
        expr: sum(slant_consumer_lag_messages) > 100000 and sum(deriv(slant_consumer_lag_messages[10m])) > 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: Consumers are falling further behind.
          runbook: docs/runbook.md#slantlaggrowing

      - alert: SlantRoleWaiting
        expr: sum by (role) (rate(slant_retries_total[2m])) > 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: A role keeps waiting for something that it needs.
          runbook: docs/runbook.md#slantrolewaiting

      - alert: SlantRejectingMessages
        expr: sum(rate(slant_messages_total{outcome="rejected"}[10m])) / sum(rate(slant_messages_total[10m])) > 0.01
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: Over 1% of the messages go to the dead-letter topic.
          runbook: docs/runbook.md#slantrejectingmessages

      - alert: SlantDrift
        expr: sum(increase(slant_drift_alarms_total[30m])) > 0
        labels: {severity: info}
        annotations:
          summary: The drift alarm fired.
          runbook: docs/runbook.md#slantdrift

      - alert: SlantDriftPersists
        expr: max(avg_over_time(slant_drift_score[10m])) >= 1
        for: 45m
        labels: {severity: warning}
        annotations:
          summary: Refits have not ended the drift.
          runbook: docs/runbook.md#slantdriftpersists

      - alert: SlantWorseThanAverage
        expr: min by (horizon) (slant_forecast_skill) < -0.1
        for: 2h
        labels: {severity: warning}
        annotations:
          summary: Forecasts are over 10% worse than a moving average.
          runbook: docs/runbook.md#slantworsethanaverage

      # It waits longer than a night, which a paper model, or one of a topic's first days, does not expect.
      - alert: SlantVolumeOff
        expr: min(abs(ln(slant_forecast_volume_ratio))) > 1.1
        for: 12h
        labels: {severity: warning}
        annotations:
          summary: Messages number over three times, or under a third of, those predicted.
          runbook: docs/runbook.md#slantvolumeoff

      - alert: SlantUnknownAuthors
        expr: max(slant_unknown_author_ratio) > 0.25
        for: 3h
        labels: {severity: warning}
        annotations:
          summary: Over a quarter of the messages are by users outside the model.
          runbook: docs/runbook.md#slantunknownauthors

      - alert: SlantModelOld
        expr: max(slant_model_age_seconds) > 2 * 86400
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: The model has not been replaced for two days.
          runbook: docs/runbook.md#slantmodelold

      - alert: SlantModelNearlyUnstable
        expr: min(slant_model_stability_margin unless on (instance) slant_model_info{kind="adaptive"}) < 0.02
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: The model is unstable, or nearly.
          runbook: docs/runbook.md#slantmodelnearlyunstable

      - alert: SlantRefitsFailing
        expr: sum(increase(slant_refits_total{outcome="failed"}[3h])) > 1.5
        labels: {severity: warning}
        annotations:
          summary: Refits keep failing.
          runbook: docs/runbook.md#slantrefitsfailing

      # News about the crowd, and no fault of the service. Route these by `kind` to whoever follows the crowd.
      - alert: SlantUnusualVolume
        expr: |
          max(abs(slant_crowd_surprise{measure="volume"})) > 3
          or max by (subject) (abs(slant_subject_surprise{measure="volume"})) > 3
        for: 1m
        labels: {severity: info, kind: news}
        annotations:
          summary: Far more, or far fewer, messages than were forecast.
          runbook: docs/runbook.md#slantunusualvolume

      - alert: SlantUnusualMood
        expr: |
          max(abs(slant_crowd_surprise{measure="mood"})) > 3
          or max by (subject) (abs(slant_subject_surprise{measure="mood"})) > 3
        for: 1m
        labels: {severity: info, kind: news}
        annotations:
          summary: The crowd's mood is far from what was forecast.
          runbook: docs/runbook.md#slantunusualmood

      # Among a few users, it is normal for one to write much of what is said.
      - alert: SlantOneAuthorDominates
        expr: max(slant_busiest_author_ratio) > 0.3 and max(slant_forecast_users) >= 100
        for: 30m
        labels: {severity: warning, kind: news}
        annotations:
          summary: One author writes over 30% of the recent messages.
          runbook: docs/runbook.md#slantoneauthordominates
