apiVersion: v1
kind: ConfigMap
metadata:
  name: slant
data:
  SLANT_KAFKA: kafka:9092
  SLANT_TOPIC: messages
  SLANT_KEEP_ARCHIVE: 365d
  SLANT_REFRESH_EVERY: 5m
  SLANT_LOG_FORMAT: json
