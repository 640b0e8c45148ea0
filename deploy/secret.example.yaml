# Fill in a copy, or have your secret store make the same. It is apart, so that applying kubernetes/ leaves yours alone.
apiVersion: v1
kind: Secret
metadata:
  name: slant
stringData:
  SLANT_REDIS: rediss://USER:PASSWORD@redis:6379
  SLANT_KAFKA_OPTION: security.protocol=SASL_SSL sasl.mechanism=PLAIN sasl.username=USER sasl.password=PASSWORD
