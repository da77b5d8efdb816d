# The archive and Flink's checkpoints. Every pod mounts it, and it must support hard links.
apiVersion: v1
kind: PersistentVolumeClaim
metadata: {name: varledger}
spec:
  accessModes: [ReadWriteMany]
  resources:
    requests: {storage: 1Ti}
