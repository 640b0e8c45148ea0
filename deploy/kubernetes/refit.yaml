# The archive's volume must support hard links and file locks. The memory limit suits a million users.
apiVersion: apps/v1
kind: Deployment
metadata:
  name: slant-refit
spec:
  replicas: 1
  strategy: {type: Recreate}
  selector:
    matchLabels: {app.kubernetes.io/name: slant, app.kubernetes.io/component: refit}
  template:
    metadata:
      labels: {app.kubernetes.io/name: slant, app.kubernetes.io/component: refit}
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
        - name: refit
          image: slant-streamer:0.2.0
          args: [refit]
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
            requests: {cpu: "1", memory: 1Gi}
            limits: {memory: 8Gi}
          securityContext:
            readOnlyRootFilesystem: true
            allowPrivilegeEscalation: false
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: tmp, mountPath: /tmp}
            - {name: archive, mountPath: /data}
      volumes:
        - name: tmp
          emptyDir: {sizeLimit: 256Mi}
        - name: archive
          persistentVolumeClaim: {claimName: slant-archive}
---
apiVersion: v1
kind: PersistentVolumeClaim
metadata:
  name: slant-archive
spec:
  accessModes: [ReadWriteOnce]
  resources:
    requests: {storage: 50Gi}
