apiVersion: apps/v1
kind: Deployment
metadata: {name: varledger}
spec:
  # A second `run` would be refused.
  replicas: 1
  strategy: {type: Recreate}
  selector:
    matchLabels: {app: varledger}
  template:
    metadata:
      labels: {app: varledger, app.kubernetes.io/part-of: varledger}
      annotations: {prometheus.io/scrape: "true", prometheus.io/port: "9464"}
    spec:
      terminationGracePeriodSeconds: 60
      securityContext: {runAsNonRoot: true, runAsUser: 9999, runAsGroup: 9999, fsGroup: 9999}
      containers:
        - name: varledger
          image: varledger:0.1.0
          command: [varledger, run]
          envFrom:
            - configMapRef: {name: varledger}
          ports:
            - {name: metrics, containerPort: 9464}
          # Waiting for a server is unready, not dead: a restart would not help.
          readinessProbe:
            httpGet: {path: /health, port: metrics}
          livenessProbe:
            httpGet: {path: /metrics, port: metrics}
            initialDelaySeconds: 180
            timeoutSeconds: 10
          resources:
            requests: {cpu: "2", memory: 6Gi}
          volumeMounts:
            - {name: data, mountPath: /data}
            - {name: secrets, mountPath: /secrets, readOnly: true}
      volumes:
        - {name: data, persistentVolumeClaim: {claimName: varledger}}
        - {name: secrets, secret: {secretName: varledger, defaultMode: 0440}}
