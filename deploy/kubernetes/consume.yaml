# Up to one replica per partition.
apiVersion: apps/v1
kind: Deployment
metadata:
  name: slant-consume
spec:
  replicas: 2
  selector:
    matchLabels: {app.kubernetes.io/name: slant, app.kubernetes.io/component: consume}
  template:
    metadata:
      labels: {app.kubernetes.io/name: slant, app.kubernetes.io/component: consume}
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
        - name: consume
          image: slant-streamer:0.2.0
          args: [consume]
          envFrom:
            - configMapRef: {name: slant}
            - secretRef: {name: slant}
          ports:
            - {name: metrics, containerPort: 9470}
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
            requests: {cpu: "1", memory: 512Mi}
            limits: {memory: 2Gi}
          securityContext:
            readOnlyRootFilesystem: true
            allowPrivilegeEscalation: false
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: tmp, mountPath: /tmp}
      volumes:
        - name: tmp
          emptyDir: {sizeLimit: 256Mi}
