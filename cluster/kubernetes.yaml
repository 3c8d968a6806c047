# A Dask scheduler, its workers, and one run that writes its cube to S3.
# The project's tests have no Kubernetes: these manifests have not been run here.
#
# Set `image` to where you pushed cluster/Containerfile's image, and the bucket in the Job. Then:
#   kubectl create secret generic simstudy-s3 --from-env-file=aws.env
#   kubectl create configmap simstudy-study --from-file=study.toml
#   kubectl apply -f cluster/kubernetes.yaml
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy # whoever reaches a scheduler or a worker can run code on it
metadata:
  name: simstudy
spec:
  podSelector:
    matchLabels: { app: simstudy }
  policyTypes: [Ingress]
  ingress:
    - from:
        - podSelector:
            matchLabels: { app: simstudy }
---
apiVersion: v1
kind: Service
metadata:
  name: simstudy-scheduler
spec:
  selector: { app: simstudy, role: scheduler }
  ports:
    - port: 8786
---
apiVersion: apps/v1
kind: Deployment
metadata:
  name: simstudy-scheduler
spec:
  replicas: 1
  selector:
    matchLabels: { app: simstudy, role: scheduler }
  template:
    metadata:
      labels: { app: simstudy, role: scheduler }
    spec:
      containers:
        - name: scheduler
          image: simstudy
          command: [dask, scheduler, --port, "8786", --no-dashboard, --dashboard-address, "127.0.0.1:0"]
          resources:
            requests: { cpu: "1", memory: 1Gi }
---
apiVersion: apps/v1
kind: Deployment
metadata:
  name: simstudy-workers
spec:
  replicas: 8
  selector:
    matchLabels: { app: simstudy, role: worker }
  template:
    metadata:
      labels: { app: simstudy, role: worker }
    spec:
      containers:
        - name: worker
          image: simstudy
          command: [dask, worker, "tcp://simstudy-scheduler:8786"]
          args: [--nworkers, "4", --nthreads, "1", --memory-limit, 1GiB, --no-dashboard, --dashboard-address, "127.0.0.1:0"]
          envFrom:
            - secretRef: { name: simstudy-s3 }
          resources:
            requests: { cpu: "4", memory: 4Gi }
            limits: { memory: 5Gi }
---
apiVersion: batch/v1
kind: Job
metadata:
  name: simstudy-run
spec:
  backoffLimit: 3 # a run that is started again goes on from what is stored
  template:
    metadata:
      labels: { app: simstudy, role: client }
    spec:
      restartPolicy: Never
      containers:
        - name: client
          image: simstudy
          command: [simstudy, run, /study/study.toml]
          args: [--out, "s3://my-bucket/results", --scheduler, "tcp://simstudy-scheduler:8786"]
          envFrom:
            - secretRef: { name: simstudy-s3 }
          volumeMounts:
            - { name: study, mountPath: /study }
          resources:
            requests: { cpu: "1", memory: 1Gi }
      volumes:
        - name: study
          configMap: { name: simstudy-study }
