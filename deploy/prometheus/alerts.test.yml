# promtool test rules alerts.test.yml
# Each alert stays quiet in one case, and fires in the next. Series have a sample a minute.
rule_files: [alerts.yml]
evaluation_interval: 5m

tests:
  - interval: 1m
    input_series:
      - {series: 'slant_consumer_partitions', values: '4x200'}
      - {series: 'slant_publish_round_seconds_count', values: '1x200'}
      - {series: 'slant_archived_messages_total', values: '1x200'}
    alert_rule_test: [{alertname: SlantRoleMissing, eval_time: 200m, exp_alerts: []}]
  - interval: 1m
    input_series:
      - {series: 'slant_consumer_partitions', values: '4x200'}
      - {series: 'slant_publish_round_seconds_count', values: '1x200'}
      - {series: 'slant_archived_messages_total', values: '1 stale'}
    alert_rule_test:
      - alertname: SlantRoleMissing
        eval_time: 200m
        exp_alerts:
          - exp_labels: {severity: page}
            exp_annotations:
              summary: Consume, publish or refit is not running, or is not scraped.
              runbook: docs/runbook.md#slantrolemissing
  - interval: 1m  # another namespace's refit does not stand in
    input_series:
      - {series: 'slant_namespace_info{instance="a",slant_namespace="shop"}', values: '1x20'}
      - {series: 'slant_consumer_partitions{instance="a"}', values: '1x20'}
      - {series: 'slant_publish_round_seconds_count{instance="a"}', values: '1x20'}
      - {series: 'slant_archived_messages_total{instance="a"}', values: '1 stale'}
      - {series: 'slant_namespace_info{instance="b",slant_namespace="news"}', values: '1x20'}
      - {series: 'slant_consumer_partitions{instance="b"}', values: '1x20'}
      - {series: 'slant_publish_round_seconds_count{instance="b"}', values: '1x20'}
      - {series: 'slant_archived_messages_total{instance="b"}', values: '1x20'}
    alert_rule_test:
      - alertname: SlantRoleMissing
        eval_time: 20m
        exp_alerts:
          - exp_labels: {severity: page, slant_namespace: shop, role: refit}
            exp_annotations:
              summary: Consume, publish or refit is not running, or is not scraped.
              runbook: docs/runbook.md#slantrolemissing
  - interval: 1m  # a whole namespace is gone
    input_series:
      - {series: 'slant_namespace_info{instance="a",slant_namespace="shop"}', values: '1 stale'}
      - {series: 'slant_consumer_partitions{instance="a"}', values: '1 stale'}
      - {series: 'slant_publish_round_seconds_count{instance="a"}', values: '1 stale'}
      - {series: 'slant_archived_messages_total{instance="a"}', values: '1 stale'}
      - {series: 'slant_namespace_info{instance="b",slant_namespace="news"}', values: '1x20'}
      - {series: 'slant_consumer_partitions{instance="b"}', values: '1x20'}
      - {series: 'slant_publish_round_seconds_count{instance="b"}', values: '1x20'}
      - {series: 'slant_archived_messages_total{instance="b"}', values: '1x20'}
    alert_rule_test:
      - alertname: SlantRoleMissing
        eval_time: 20m
        exp_alerts:
          - exp_labels: {severity: page, slant_namespace: shop, role: consume}
            exp_annotations:
              summary: Consume, publish or refit is not running, or is not scraped.
              runbook: docs/runbook.md#slantrolemissing
          - exp_labels: {severity: page, slant_namespace: shop, role: publish}
            exp_annotations:
              summary: Consume, publish or refit is not running, or is not scraped.
              runbook: docs/runbook.md#slantrolemissing
          - exp_labels: {severity: page, slant_namespace: shop, role: refit}
            exp_annotations:
              summary: Consume, publish or refit is not running, or is not scraped.
              runbook: docs/runbook.md#slantrolemissing
  - interval: 1m  # during an upgrade, the refit names no namespace yet
    input_series:
      - {series: 'slant_namespace_info{instance="a",slant_namespace="shop"}', values: '1x20'}
      - {series: 'slant_consumer_partitions{instance="a"}', values: '1x20'}
      - {series: 'slant_publish_round_seconds_count{instance="a"}', values: '1x20'}
      - {series: 'slant_archived_messages_total{instance="b"}', values: '1x20'}
    alert_rule_test: [{alertname: SlantRoleMissing, eval_time: 20m, exp_alerts: []}]
  - interval: 1m  # nothing was ever scraped
    input_series:
      - {series: 'up', values: '0x20'}
    alert_rule_test:
      - alertname: SlantRoleMissing
        eval_time: 20m
        exp_alerts:
          - exp_labels: {severity: page}
            exp_annotations:
              summary: Consume, publish or refit is not running, or is not scraped.
              runbook: docs/runbook.md#slantrolemissing

  - interval: 1m
    input_series:
      - {series: 'slant_forecast_age_seconds', values: '20x200'}
    alert_rule_test: [{alertname: SlantForecastsOld, eval_time: 200m, exp_alerts: []}]
  - interval: 1m
    input_series:
      - {series: 'slant_forecast_age_seconds', values: '0+60x200'}
    alert_rule_test:
      - alertname: SlantForecastsOld
        eval_time: 200m
        exp_alerts:
          - exp_labels: {severity: page}
            exp_annotations:
              summary: No publisher has renewed the status for minutes.
              runbook: docs/runbook.md#slantforecastsold

  - interval: 1m
    input_series:
      - {series: 'slant_forecast_stale', values: '0x200'}
    alert_rule_test: [{alertname: SlantForecastsStale, eval_time: 200m, exp_alerts: []}]
  - interval: 1m
    input_series:
      - {series: 'slant_forecast_stale', values: '1x200'}
    alert_rule_test:
      - alertname: SlantForecastsStale
        eval_time: 200m
        exp_alerts:
          - exp_labels: {severity: page}
            exp_annotations:
              summary: Consumers are behind or dead, so forecasts lack recent messages.
              runbook: docs/runbook.md#slantforecastsstale

  - interval: 1m
    input_series:
      - {series: 'slant_newest_message_timestamp_seconds', values: '0+60x200'}
    alert_rule_test: [{alertname: SlantProducerStopped, eval_time: 200m, exp_alerts: []}]
  - interval: 1m  # a backfill
    input_series:
      - {series: 'slant_newest_message_timestamp_seconds', values: '0+1x200'}
    alert_rule_test: [{alertname: SlantProducerStopped, eval_time: 200m, exp_alerts: []}]
  - interval: 1m  # the consumers are at fault
    input_series:
      - {series: 'slant_newest_message_timestamp_seconds', values: '0x200'}
      - {series: 'slant_forecast_stale', values: '1x200'}
    alert_rule_test: [{alertname: SlantProducerStopped, eval_time: 200m, exp_alerts: []}]
  - interval: 1m
    input_series:
      - {series: 'slant_newest_message_timestamp_seconds', values: '0+60x130 7800x69'}
      - {series: 'slant_forecast_stale', values: '0x200'}
    alert_rule_test:
      - alertname: SlantProducerStopped
        eval_time: 200m
        exp_alerts:
          - exp_labels: {severity: warning}
            exp_annotations:
              summary: The service is current, but no new message has come for an hour.
              runbook: docs/runbook.md#slantproducerstopped

  - interval: 1m
    input_series:
      - {series: 'slant_consumer_lag_messages', values: '900000-1000x200'}
    alert_rule_test: [{alertname: SlantLagGrowing, eval_time: 200m, exp_alerts: []}]
  - interval: 1m
    input_series:
      - {series: 'slant_consumer_lag_messages', values: '200000+1000x200'}
    alert_rule_test:
      - alertname: SlantLagGrowing
        eval_time: 200m
        exp_alerts:
          - exp_labels: {severity: warning}
            exp_annotations:
              summary: Consumers are falling further behind.
              runbook: docs/runbook.md#slantlaggrowing

  - interval: 1m
    input_series:
      - {series: 'slant_retries_total{role="refit"}', values: '5x200'}
    alert_rule_test: [{alertname: SlantRoleWaiting, eval_time: 200m, exp_alerts: []}]
  - interval: 1m
    input_series:
      - {series: 'slant_retries_total{role="refit"}', values: '0+30x200'}
    alert_rule_test:
      - alertname: SlantRoleWaiting
        eval_time: 200m
        exp_alerts:
          - exp_labels: {severity: warning, role: refit}
            exp_annotations:
              summary: A role keeps waiting for something that it needs.
              runbook: docs/runbook.md#slantrolewaiting

  - interval: 1m
    input_series:
      - {series: 'slant_messages_total{outcome="rejected"}', values: '0+1x200'}
      - {series: 'slant_messages_total{outcome="applied"}', values: '0+1000x200'}
    alert_rule_test: [{alertname: SlantRejectingMessages, eval_time: 200m, exp_alerts: []}]
  - interval: 1m
    input_series:
      - {series: 'slant_messages_total{outcome="rejected"}', values: '0+50x200'}
      - {series: 'slant_messages_total{outcome="applied"}', values: '0+1000x200'}
    alert_rule_test:
      - alertname: SlantRejectingMessages
        eval_time: 200m
        exp_alerts:
          - exp_labels: {severity: warning}
            exp_annotations:
              summary: Over 1% of the messages go to the dead-letter topic.
              runbook: docs/runbook.md#slantrejectingmessages

  - interval: 1m
    input_series:
      - {series: 'slant_archive_lost_timestamp_seconds', values: '0x20'}
    alert_rule_test: [{alertname: SlantArchiveLost, eval_time: 20m, exp_alerts: []}]
  - interval: 1m
    input_series:
      - {series: 'slant_archive_lost_timestamp_seconds', values: '60x1450'}
    alert_rule_test:
      - alertname: SlantArchiveLost
        eval_time: 1m
        exp_alerts:
          - exp_labels: {severity: warning}
            exp_annotations:
              summary: The archive, or its latest files, were found missing within the last day.
              runbook: docs/runbook.md#slantarchivelost
      - {alertname: SlantArchiveLost, eval_time: 1450m, exp_alerts: []}

  - interval: 1m
    input_series:
      - {series: 'slant_drift_alarms_total', values: '2x200'}
    alert_rule_test: [{alertname: SlantDrift, eval_time: 200m, exp_alerts: []}]
  - interval: 1m
    input_series:
      - {series: 'slant_drift_alarms_total', values: '0x190 1x9'}
    alert_rule_test:
      - alertname: SlantDrift
        eval_time: 200m
        exp_alerts:
          - exp_labels: {severity: info}
            exp_annotations:
              summary: The drift alarm fired.
              runbook: docs/runbook.md#slantdrift

  - interval: 1m
    input_series:
      - {series: 'slant_drift_score', values: '0x170 2x29'}
    alert_rule_test: [{alertname: SlantDriftPersists, eval_time: 200m, exp_alerts: []}]
  - interval: 1m
    input_series:
      - {series: 'slant_drift_score', values: '2x200'}
    alert_rule_test:
      - alertname: SlantDriftPersists
        eval_time: 200m
        exp_alerts:
          - exp_labels: {severity: warning}
            exp_annotations:
              summary: Refits have not ended the drift.
              runbook: docs/runbook.md#slantdriftpersists

  - interval: 1m
    input_series:
      - {series: 'slant_forecast_skill{horizon="6h"}', values: '-0.02x200'}
    alert_rule_test: [{alertname: SlantWorseThanAverage, eval_time: 200m, exp_alerts: []}]
  - interval: 1m
    input_series:
      - {series: 'slant_forecast_skill{horizon="6h"}', values: '-0.3x200'}
    alert_rule_test:
      - alertname: SlantWorseThanAverage
        eval_time: 200m
        exp_alerts:
          - exp_labels: {severity: warning, horizon: 6h}
            exp_annotations:
              summary: Forecasts are over 10% worse than a moving average.
              runbook: docs/runbook.md#slantworsethanaverage

  - interval: 1m
    input_series:
      - {series: 'slant_forecast_volume_ratio{horizon="1h"}', values: '0.5x800'}
    alert_rule_test: [{alertname: SlantVolumeOff, eval_time: 800m, exp_alerts: []}]
  - interval: 1m  # two nights of ten hours, under a model that knows no cycle
    input_series:
      - {series: 'slant_forecast_volume_ratio{horizon="1h"}', values: '0.1x599 1.6x839 0.1x599'}
    alert_rule_test:
      - {alertname: SlantVolumeOff, eval_time: 599m, exp_alerts: []}
      - {alertname: SlantVolumeOff, eval_time: 2039m, exp_alerts: []}
  - interval: 1m
    input_series:
      - {series: 'slant_forecast_volume_ratio{horizon="1h"}', values: '0x800'}
    alert_rule_test:
      - alertname: SlantVolumeOff
        eval_time: 800m
        exp_alerts:
          - exp_labels: {severity: warning}
            exp_annotations:
              summary: Messages number over three times, or under a third of, those predicted.
              runbook: docs/runbook.md#slantvolumeoff

  - interval: 1m
    input_series:
      - {series: 'slant_unknown_author_ratio', values: '0.1x200'}
    alert_rule_test: [{alertname: SlantUnknownAuthors, eval_time: 200m, exp_alerts: []}]
  - interval: 1m
    input_series:
      - {series: 'slant_unknown_author_ratio', values: '0.4x200'}
    alert_rule_test:
      - alertname: SlantUnknownAuthors
        eval_time: 200m
        exp_alerts:
          - exp_labels: {severity: warning}
            exp_annotations:
              summary: Over a quarter of the messages are by users outside the model.
              runbook: docs/runbook.md#slantunknownauthors

  - interval: 1m
    input_series:
      - {series: 'slant_model_age_seconds', values: '0+60x200'}
    alert_rule_test: [{alertname: SlantModelOld, eval_time: 200m, exp_alerts: []}]
  - interval: 1m
    input_series:
      - {series: 'slant_model_age_seconds', values: '170000+60x200'}
    alert_rule_test:
      - alertname: SlantModelOld
        eval_time: 200m
        exp_alerts:
          - exp_labels: {severity: warning}
            exp_annotations:
              summary: The model has not been replaced for two days.
              runbook: docs/runbook.md#slantmodelold

  - interval: 1m
    input_series:
      - {series: 'slant_model_stability_margin{part="opinion"}', values: '-0.1x200'}
      - {series: 'slant_model_info{kind="adaptive"}', values: '1x200'}
    alert_rule_test: [{alertname: SlantModelNearlyUnstable, eval_time: 200m, exp_alerts: []}]
  - interval: 1m
    input_series:
      - {series: 'slant_model_stability_margin{part="opinion"}', values: '-0.1x200'}
      - {series: 'slant_model_info{kind="adaptive"}', values: '1 stale'}
    alert_rule_test:
      - alertname: SlantModelNearlyUnstable
        eval_time: 200m
        exp_alerts:
          - exp_labels: {severity: warning}
            exp_annotations:
              summary: The model is unstable, or nearly.
              runbook: docs/runbook.md#slantmodelnearlyunstable

  - interval: 1m
    input_series:
      - {series: 'slant_refits_total{outcome="failed"}', values: '0x100 1x99'}
    alert_rule_test: [{alertname: SlantRefitsFailing, eval_time: 200m, exp_alerts: []}]
  - interval: 1m
    input_series:
      - {series: 'slant_refits_total{outcome="failed"}', values: '0x60 1x60 2x78'}
    alert_rule_test:
      - alertname: SlantRefitsFailing
        eval_time: 200m
        exp_alerts:
          - exp_labels: {severity: warning}
            exp_annotations:
              summary: Refits keep failing.
              runbook: docs/runbook.md#slantrefitsfailing
  - interval: 1m  # each failure was another pod's, and both are gone
    input_series:
      - {series: 'slant_refits_total{instance="a",outcome="failed"}', values: '0x10 1x10 stale'}
      - {series: 'slant_refits_total{instance="b",outcome="failed"}', values: '_x30 0x10 1x10 stale'}
      - {series: 'slant_namespace_info{instance="a",slant_namespace="shop"}', values: '1x21 stale'}
      - {series: 'slant_namespace_info{instance="b",slant_namespace="shop"}', values: '_x30 1x21 stale'}
    alert_rule_test:
      - alertname: SlantRefitsFailing
        eval_time: 70m
        exp_alerts:
          - exp_labels: {severity: warning, slant_namespace: shop}
            exp_annotations:
              summary: Refits keep failing.
              runbook: docs/runbook.md#slantrefitsfailing

  - interval: 1m
    input_series:
      - {series: 'slant_crowd_surprise{measure="volume"}', values: '2.9x200'}
      - {series: 'slant_crowd_surprise{measure="mood"}', values: '8x200'}
    alert_rule_test: [{alertname: SlantUnusualVolume, eval_time: 200m, exp_alerts: []}]
  - interval: 1m
    input_series:
      - {series: 'slant_crowd_surprise{measure="volume"}', values: '0x99 3.1x9 0x79 -3.1x10'}
    alert_rule_test:
      - alertname: SlantUnusualVolume
        eval_time: 105m
        exp_alerts: &volume
          - exp_labels: {severity: info, kind: news}
            exp_annotations:
              summary: Far more, or far fewer, messages than were forecast.
              runbook: docs/runbook.md#slantunusualvolume
      - {alertname: SlantUnusualVolume, eval_time: 200m, exp_alerts: *volume}
  - interval: 1m  # a listed subject has its own
    input_series:
      - {series: 'slant_crowd_surprise{measure="volume"}', values: '1x200'}
      - {series: 'slant_subject_surprise{measure="volume",subject="calm"}', values: '1x200'}
      - {series: 'slant_subject_surprise{measure="volume",subject="hit"}', values: '-4x200'}
    alert_rule_test:
      - alertname: SlantUnusualVolume
        eval_time: 200m
        exp_alerts:
          - exp_labels: {severity: info, kind: news, subject: hit}
            exp_annotations:
              summary: Far more, or far fewer, messages than were forecast.
              runbook: docs/runbook.md#slantunusualvolume

  - interval: 1m
    input_series:
      - {series: 'slant_crowd_surprise{measure="mood"}', values: '2.9x200'}
      - {series: 'slant_crowd_surprise{measure="volume"}', values: '8x200'}
    alert_rule_test: [{alertname: SlantUnusualMood, eval_time: 200m, exp_alerts: []}]
  - interval: 1m
    input_series:
      - {series: 'slant_crowd_surprise{measure="mood"}', values: '0x99 3.1x9 0x79 -3.1x10'}
    alert_rule_test:
      - alertname: SlantUnusualMood
        eval_time: 105m
        exp_alerts: &mood
          - exp_labels: {severity: info, kind: news}
            exp_annotations:
              summary: The crowd's mood is far from what was forecast.
              runbook: docs/runbook.md#slantunusualmood
      - {alertname: SlantUnusualMood, eval_time: 200m, exp_alerts: *mood}
  - interval: 1m  # a listed subject has its own
    input_series:
      - {series: 'slant_crowd_surprise{measure="mood"}', values: '1x200'}
      - {series: 'slant_subject_surprise{measure="mood",subject="calm"}', values: '1x200'}
      - {series: 'slant_subject_surprise{measure="mood",subject="hit"}', values: '-4x200'}
    alert_rule_test:
      - alertname: SlantUnusualMood
        eval_time: 200m
        exp_alerts:
          - exp_labels: {severity: info, kind: news, subject: hit}
            exp_annotations:
              summary: The crowd's mood is far from what was forecast.
              runbook: docs/runbook.md#slantunusualmood

  - interval: 1m
    input_series: [{series: 'slant_open_events{scope="subject",measure="mood",direction="down"}', values: '2x100 0x100'}]
    alert_rule_test: [{alertname: SlantEventOpen, eval_time: 200m, exp_alerts: []}]
  - interval: 1m
    input_series:
      - {series: 'slant_open_events{scope="crowd",measure="volume",direction="up"}', values: '0x200'}
      - {series: 'slant_open_events{scope="subject",measure="mood",direction="down"}', values: '2x200'}
    alert_rule_test:
      - alertname: SlantEventOpen
        eval_time: 200m
        exp_alerts:
          - exp_labels: {severity: info, kind: news, scope: subject, measure: mood, direction: down}
            exp_annotations:
              summary: An event is under way; `slant events` says what and why.
              runbook: docs/runbook.md#slanteventopen

  - interval: 1m
    input_series:
      - {series: 'slant_busiest_author_ratio', values: '0.2x200'}
      - {series: 'slant_forecast_users', values: '5000x200'}
    alert_rule_test: [{alertname: SlantOneAuthorDominates, eval_time: 200m, exp_alerts: []}]
  - interval: 1m
    input_series:
      - {series: 'slant_busiest_author_ratio', values: '0.6x200'}
      - {series: 'slant_forecast_users', values: '28x200'}
    alert_rule_test: [{alertname: SlantOneAuthorDominates, eval_time: 200m, exp_alerts: []}]
  - interval: 1m
    input_series:
      - {series: 'slant_busiest_author_ratio', values: '0.6x200'}
      - {series: 'slant_forecast_users', values: '5000x200'}
    alert_rule_test:
      - alertname: SlantOneAuthorDominates
        eval_time: 200m
        exp_alerts:
          - exp_labels: {severity: warning, kind: news}
            exp_annotations:
              summary: One author writes over 30% of the recent messages.
              runbook: docs/runbook.md#slantoneauthordominates
