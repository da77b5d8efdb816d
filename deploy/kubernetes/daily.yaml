apiVersion: batch/v1
kind: CronJob
metadata: {name: varledger-daily}
spec:
  schedule: "20 1 * * *"
  timeZone: Europe/Madrid
  concurrencyPolicy: Forbid
  jobTemplate:
    spec:
      template:
        spec:
          restartPolicy: Never
          securityContext: {runAsNonRoot: true, runAsUser: 9999, runAsGroup: 9999, fsGroup: 9999}
          containers:
            - name: daily
              image: varledger:0.1.0
              # Findings make `check` exit 1, and are not a failure of the job.
              command:
                - sh
                - -c
                - varledger archive compact && { varledger check --out /data/check || test $? -eq 1; }
              envFrom:
                - configMapRef: {name: varledger}
              resources:
                requests: {cpu: "1", memory: 8Gi}
              volumeMounts:
                - {name: data, mountPath: /data}
                - {name: secrets, mountPath: /secrets, readOnly: true}
          volumes:
            - {name: data, persistentVolumeClaim: {claimName: varledger}}
            - {name: secrets, secret: {secretName: varledger, defaultMode: 0440}}
