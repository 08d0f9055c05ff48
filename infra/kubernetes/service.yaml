# People's tokens and the registry's locks are in the workspace, so more pods need a volume that all can write.
# Put an ingress that ends TLS in front.
apiVersion: v1
kind: Service
metadata: {name: service, namespace: evokd}
spec:
  selector: {app: service}
  ports: [{port: 3000}]
---
apiVersion: apps/v1
kind: StatefulSet
metadata: {name: service, namespace: evokd}
spec:
  serviceName: service
  replicas: 1
  selector: {matchLabels: {app: service}}
  template:
    metadata: {labels: {app: service}}
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        runAsUser: 1000
        runAsGroup: 1000
        fsGroup: 1000
        fsGroupChangePolicy: OnRootMismatch
        seccompProfile: {type: RuntimeDefault}
      containers:
        - name: service
          image: evokd:0.1.0
          command: [evokd, serve, --host=0.0.0.0, --port=3000, --workers=4]
          env:
            - {name: EVOKD_WORKSPACE, value: /data/workspace}
            - {name: MLFLOW_TRACKING_URI, value: "http://mlflow:5000"}
            - {name: EVOKD_TOKEN, valueFrom: {secretKeyRef: {name: evokd-secrets, key: EVOKD_TOKEN}}}
          ports: [{containerPort: 3000}]
          volumeMounts: [{name: data, mountPath: /data}]
          startupProbe: {httpGet: {path: /livez, port: 3000}, failureThreshold: 30}
          readinessProbe: {httpGet: {path: /readyz, port: 3000}, timeoutSeconds: 5}
          livenessProbe: {httpGet: {path: /livez, port: 3000}, timeoutSeconds: 10}
          resources: {requests: {cpu: "4", memory: 3Gi}, limits: {cpu: "4", memory: 3Gi}}
          securityContext: {allowPrivilegeEscalation: false, capabilities: {drop: [ALL]}}
  volumeClaimTemplates:
    - metadata: {name: data}
      spec: {accessModes: [ReadWriteOnce], resources: {requests: {storage: 5Gi}}}
