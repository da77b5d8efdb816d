# A session cluster. `varledger run` submits the job to it, and restores or rebuilds it after any failure.
apiVersion: flink.apache.org/v1beta1
kind: FlinkDeployment
metadata: {name: varledger-flink}
spec:
  image: varledger:0.1.0
  flinkVersion: v2_2
  mode: standalone
  serviceAccount: flink
  flinkConfiguration:
    taskmanager.numberOfTaskSlots: "2"
    taskmanager.load-balance.mode: SLOTS
  jobManager:
    resource: {cpu: 1, memory: 2048m}
  taskManager:
    replicas: 2
    resource: {cpu: 2, memory: 6144m}
  podTemplate:
    metadata:
      labels: {app.kubernetes.io/part-of: varledger}
    spec:
      securityContext: {runAsNonRoot: true, runAsUser: 9999, runAsGroup: 9999, fsGroup: 9999}
      containers:
        - name: flink-main-container
          volumeMounts:
            - {name: data, mountPath: /data}
            - {name: secrets, mountPath: /secrets, readOnly: true}
      volumes:
        - {name: data, persistentVolumeClaim: {claimName: varledger}}
        - {name: secrets, secret: {secretName: varledger, defaultMode: 0440}}
---
# Flink's ports have no authentication, so only varledger's pods and the Flink operator may reach them.
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata: {name: varledger-flink}
spec:
  podSelector:
    matchLabels: {app: varledger-flink}
  ingress:
    - from:
        - podSelector:
            matchLabels: {app.kubernetes.io/part-of: varledger}
        - namespaceSelector: {}
          podSelector:
            matchLabels: {app.kubernetes.io/name: flink-kubernetes-operator}
