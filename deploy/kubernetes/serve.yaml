# Any number of replicas. Its tokens are in the Secret slant-tokens, and a change to that needs no restart.
apiVersion: v1
kind: Service
metadata:
  name: slant-serve
spec:
  selector: {app.kubernetes.io/name: slant, app.kubernetes.io/component: serve}
  ports:
    - {name: http, port: 9471, targetPort: http}
---
apiVersion: apps/v1
kind: Deployment
metadata:
  name: slant-serve
spec:
  replicas: 2
  selector:
    matchLabels: {app.kubernetes.io/name: slant, app.kubernetes.io/component: serve}
  template:
    metadata:
      labels: {app.kubernetes.io/name: slant, app.kubernetes.io/component: serve}
      annotations: {prometheus.io/scrape: "true", prometheus.io/port: "9470"}
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false  # they would set variables that begin with SLANT_
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        fsGroup: 10001
        seccompProfile: {type: RuntimeDefault}
      containers:
        - name: serve
          image: slant-streamer:0.2.0
          args: [serve, --address, "0.0.0.0:9471", --token-file, /etc/slant/tokens]
          envFrom:
            - configMapRef: {name: slant}
            - secretRef: {name: slant}
          ports:
            - {name: metrics, containerPort: 9470}
            - {name: http, containerPort: 9471}
          startupProbe:
            httpGet: {path: /healthz, port: metrics}
            periodSeconds: 2
            failureThreshold: 60
          livenessProbe:
            httpGet: {path: /healthz, port: metrics}
            periodSeconds: 20
            timeoutSeconds: 10
            failureThreshold: 6
          readinessProbe:
            httpGet: {path: /readyz, port: metrics}
            timeoutSeconds: 10
          resources:
            requests: {cpu: 500m, memory: 256Mi}
            limits: {memory: 1Gi}
          securityContext:
            readOnlyRootFilesystem: true
            allowPrivilegeEscalation: false
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: tmp, mountPath: /tmp}
            - {name: tokens, mountPath: /etc/slant, readOnly: true}
      volumes:
        - name: tmp
          emptyDir: {sizeLimit: 256Mi}
        - name: tokens
          secret: {secretName: slant-tokens}
