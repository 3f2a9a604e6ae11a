# With no parameters, this deploys `files`: a pipeline from S3 to S3. The parameters pull=on and push=on add the Kafka
# functions of functions/flights.yml. docs/deploying.md describes every parameter.
service: millrace
configValidationMode: error

plugins:
  # Bundles each function. In a project that depends on Millrace, this is millrace/serverless.
  - ./lib/bundle/serverless-plugin.ts

params:
  default:
    architecture: arm64
    pull: "off"
    push: "off"
    kafkaAuth: iam
    pullTopic: flights
    pushTopic: flights
    pullAlertTopic: late-flights-pull
    pushAlertTopic: late-flights-push

provider:
  name: aws
  runtime: nodejs24.x
  architecture: ${param:architecture}
  # One whole core.
  memorySize: 1769
  # Also how long a lane stays taken after a crash.
  timeout: 120
  versionFunctions: false
  logRetentionInDays: 30
  deploymentBucket: { blockPublicAccess: true }
  environment: ${self:custom.places.${sls:stage}, self:custom.places.deployed}

functions:
  - files:
      description: JSON files on S3 to Parquet
      handler: index.handler
      millrace: { entry: functions/files/pipeline.yaml }
      role: !Sub ${FilesRole.Arn}
      # The next tick is the retry.
      maximumRetryAttempts: 0
      environment:
        PIPELINE: ${self:custom.stack}-files
      events:
        - schedule: rate(1 minute)
        # The function cannot write to this bucket, so it cannot wake itself.
        - eventBridge:
            pattern:
              source: [aws.s3]
              detail-type: [Object Created]
              detail:
                bucket: { name: [!Ref InputBucket] }
                object: { key: [{ prefix: flights/ }] }
  - ${file(functions/flights.yml):pull.${param:pull}.functions}
  - ${file(functions/flights.yml):push.${param:push}.functions}

resources:
  - Resources:
      CheckpointTable:
        Type: AWS::DynamoDB::Table
        DeletionPolicy: Retain
        UpdateReplacePolicy: Retain
        Properties:
          BillingMode: PAY_PER_REQUEST
          AttributeDefinitions:
            - { AttributeName: query, AttributeType: S }
            - { AttributeName: item, AttributeType: S }
          KeySchema:
            - { AttributeName: query, KeyType: HASH }
            - { AttributeName: item, KeyType: RANGE }
          SSESpecification: { SSEEnabled: true }
          PointInTimeRecoverySpecification: { PointInTimeRecoveryEnabled: true }

      StateBucket: &bucket
        Type: AWS::S3::Bucket
        DeletionPolicy: Retain
        UpdateReplacePolicy: Retain
        Properties: &bucketProperties
          BucketEncryption:
            ServerSideEncryptionConfiguration: [{ ServerSideEncryptionByDefault: { SSEAlgorithm: AES256 } }]
          PublicAccessBlockConfiguration:
            { BlockPublicAcls: true, BlockPublicPolicy: true, IgnorePublicAcls: true, RestrictPublicBuckets: true }
          # A killed invocation leaves the parts of its uploads. Nothing else may expire.
          LifecycleConfiguration:
            Rules: [{ Status: Enabled, AbortIncompleteMultipartUpload: { DaysAfterInitiation: 1 } }]
      LakeBucket: *bucket
      InputBucket:
        <<: *bucket
        Properties:
          <<: *bucketProperties
          # A notification straight to the function would make the bucket and the function's role depend on each other.
          NotificationConfiguration: { EventBridgeConfiguration: { EventBridgeEnabled: true } }

      FilesRole:
        Type: AWS::IAM::Role
        Properties:
          AssumeRolePolicyDocument: ${self:custom.iam.assumedByLambda}
          Policies:
            - PolicyName: pipeline
              PolicyDocument:
                Version: "2012-10-17"
                Statement:
                  - Effect: Allow
                    Action: ${self:custom.iam.logActions}
                    Resource: !GetAtt FilesLogGroup.Arn
                  - Effect: Allow
                    Action: ${self:custom.iam.checkpointActions}
                    Resource: !GetAtt CheckpointTable.Arn
                    Condition:
                      ForAllValues:StringEquals: { dynamodb:LeadingKeys: ["${self:custom.stack}-files"] }
                  - Effect: Allow
                    Action: s3:ListBucket
                    Resource: [!GetAtt InputBucket.Arn, !GetAtt StateBucket.Arn, !GetAtt LakeBucket.Arn]
                  - Effect: Allow
                    Action: s3:GetObject
                    Resource: !Sub ${InputBucket.Arn}/flights/*
                  - Effect: Allow
                    Action: ${self:custom.iam.objectActions}
                    Resource:
                      - !Sub ${StateBucket.Arn}/${self:custom.stack}-files/*
                      - !Sub ${LakeBucket.Arn}/files/*

      AlarmTopic:
        Type: AWS::SNS::Topic
      FilesErrorsAlarm: ${self:custom.alarms.errors}
      FilesLagAlarm: ${self:custom.alarms.growingLag}
      FilesNoCommitAlarm: ${self:custom.alarms.noCommit}

      Dashboard:
        Type: AWS::CloudWatch::Dashboard
        Properties:
          DashboardName: !Sub ${AWS::StackName}-${AWS::Region}
          DashboardBody: !Sub ${file(functions/dashboard.cjs)}

    extensions:
      FilesErrorsAlarm:
        Properties:
          Dimensions: [{ Name: FunctionName, Value: !Ref FilesLambdaFunction }]
      FilesNoCommitAlarm:
        Properties:
          Dimensions:
            &files [{ Name: service, Value: millrace }, { Name: Pipeline, Value: "${self:custom.stack}-files" }]
      FilesLagAlarm:
        Properties:
          Metrics:
            - { Id: growth, Expression: DIFF(lag) }
            - Id: lag
              ReturnData: false
              MetricStat:
                { Period: 300, Stat: Maximum, Metric: { Namespace: Millrace, MetricName: Lag, Dimensions: *files } }

    Outputs:
      InputBucket: { Value: !Ref InputBucket, Description: Put JSON files of flights under flights/ }
      LakeBucket: { Value: !Ref LakeBucket, Description: Where the Parquet files go }
      StateBucket: { Value: !Ref StateBucket }
      CheckpointTable: { Value: !Ref CheckpointTable }
      AlarmTopic: { Value: !Ref AlarmTopic, Description: Subscribe to this to be told of alarms }
  - ${file(functions/flights.yml):pull.${param:pull}.resources}
  - ${file(functions/flights.yml):push.${param:push}.resources}

custom:
  # Starts each pipeline's name, which is a dimension of its metrics: stages must not share those.
  stack: ${self:service}-${sls:stage}

  places:
    deployed:
      CHECKPOINT_TABLE: !Ref CheckpointTable
      STATE_BUCKET: !Ref StateBucket
      INPUT_BUCKET: !Ref InputBucket
      LAKE_BUCKET: !Ref LakeBucket
    # The stage `local` has no stack to ask: `invoke local` takes these four from the shell.
    local: {}

  iam:
    assumedByLambda:
      Version: "2012-10-17"
      Statement: [{ Effect: Allow, Principal: { Service: lambda.amazonaws.com }, Action: sts:AssumeRole }]
    logActions: [logs:CreateLogStream, logs:PutLogEvents]
    checkpointActions: [dynamodb:GetItem, dynamodb:PutItem, dynamodb:Query]
    objectActions: [s3:GetObject, s3:PutObject, s3:DeleteObject, s3:AbortMultipartUpload]

  # Each function has these three, with its own dimensions under `extensions`.
  alarms:
    errors:
      Type: AWS::CloudWatch::Alarm
      Properties:
        <<: &alarm
          ComparisonOperator: GreaterThanThreshold
          Threshold: 0
          EvaluationPeriods: 3
          TreatMissingData: notBreaching
          AlarmActions: [!Ref AlarmTopic]
          OKActions: [!Ref AlarmTopic]
        AlarmDescription: Invocations failed or timed out in two of the last three 5-minute periods. See the function's log.
        Namespace: AWS/Lambda
        MetricName: Errors
        Statistic: Sum
        Period: 300
        DatapointsToAlarm: 2
    growingLag:
      Type: AWS::CloudWatch::Alarm
      Properties:
        <<: *alarm
        AlarmDescription: The backlog has grown in three 5-minute periods in a row. Give the function more memory or lanes.
    noCommit:
      Type: AWS::CloudWatch::Alarm
      Properties:
        <<: *alarm
        AlarmDescription: For 15 minutes, no invocation committed a batch or found nothing to do. Run millrace status.
        Namespace: Millrace
        MetricName: UpToDate
        Statistic: Sum
        Period: 300
        ComparisonOperator: LessThanThreshold
        Threshold: 1
        TreatMissingData: breaching
