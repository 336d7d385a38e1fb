# One sweep on a cluster of its own, for KubeRay 1.6 or later. docs/clusters.md shows how to use it.
apiVersion: v1
kind: PersistentVolumeClaim
metadata:
  name: wattsweep-shared
spec:
  accessModes: [ReadWriteMany]
  resources:
    requests: {storage: 20Gi}
---
apiVersion: ray.io/v1
kind: RayJob
metadata:
  name: wattsweep
spec:
  # A retry, on a new cluster, finds the results on the volume and goes on from them.
  entrypoint: >-
    if [ -d "$WATTSWEEP_HOME/$SWEEP_NAME" ];
    then exec wattsweep resume "$SWEEP_NAME" --address auto;
    else exec wattsweep run "$SWEEP" --name "$SWEEP_NAME" --address auto;
    fi
  runtimeEnvYAML: |
    env_vars:
      SWEEP: quickstart  # a shipped sweep, or a file under /shared
      SWEEP_NAME: quickstart
  submissionMode: HTTPMode
  backoffLimit: 3
  shutdownAfterJobFinishes: true
  rayClusterSpec:
    rayVersion: 2.61.0
    # The operator makes a random token, and gives it to every pod.
    authOptions: {mode: token}
    # Workers are started as trials wait for them, and stopped a minute after their last.
    enableInTreeAutoscaling: true
    autoscalerOptions:
      version: v2
      idleTimeoutSeconds: 60
      securityContext: &no-privileges
        allowPrivilegeEscalation: false
        capabilities: {drop: [ALL]}
    headGroupSpec:
      rayStartParams: {num-cpus: "0", dashboard-host: 0.0.0.0}
      template:
        metadata: &metadata
          annotations: {ray.io/overwrite-container-cmd: "true"}
        spec:
          securityContext: &non-root {runAsNonRoot: true, runAsUser: 1000, fsGroup: 1000}
          volumes: &volumes
            - name: shared
              persistentVolumeClaim: {claimName: wattsweep-shared}
          containers:
            - name: ray-head
              image: wattsweep:0.3.0
              # The operator's own `ray start` command, through the launcher that keeps Ray quiet.
              # The operator's command would also have raised the limit on open files.
              command: &launcher
                - bash
                - -c
                - ulimit -n 65536; eval "exec wattsweep node ${KUBERAY_GEN_RAY_START_CMD#*ray start}"
              securityContext: *no-privileges
              volumeMounts: &mounts
                - {name: shared, mountPath: /shared}
              ports:
                - {name: gcs-server, containerPort: 6379}
                - {name: dashboard, containerPort: 8265}
              resources:
                requests: {cpu: "1", memory: 4Gi}
                limits: {cpu: "2", memory: 4Gi}
              readinessProbe:
                httpGet: &head-health {path: /api/gcs_healthz, port: 8265}
                timeoutSeconds: 5
              livenessProbe:
                httpGet: *head-health
                initialDelaySeconds: 120
                timeoutSeconds: 5
                failureThreshold: 12
    workerGroupSpecs:
      - groupName: workers
        replicas: 0
        minReplicas: 0
        maxReplicas: 32
        rayStartParams: {}
        template:
          metadata: *metadata
          spec:
            securityContext: *non-root
            volumes: *volumes
            containers:
              - name: ray-worker
                image: wattsweep:0.3.0
                command: *launcher
                securityContext: *no-privileges
                volumeMounts: *mounts
                resources:
                  requests: {cpu: "4", memory: 8Gi}
                  limits: {cpu: "4", memory: 8Gi}
                readinessProbe:
                  httpGet: &worker-health {path: /api/local_raylet_healthz, port: 52365}
                  timeoutSeconds: 5
                livenessProbe:
                  httpGet: *worker-health
                  initialDelaySeconds: 120
                  timeoutSeconds: 5
                  failureThreshold: 12
