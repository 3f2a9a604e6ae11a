service: PROJECT-NAME
configValidationMode: error

plugins:
  # Bundles each function that has a `millrace` setting, with DuckDB for its architecture.
  - millrace/serverless

provider:
  name: aws
  runtime: nodejs24.x
  architecture: arm64
  memorySize: 1769
  timeout: 120
  versionFunctions: false
  logRetentionInDays: 30
  environment:
    # Also a dimension of the metrics, so each stage has its own.
    PIPELINE: ${self:service}-${sls:stage}-orders
  iam:
    role:
      statements:
        - Effect: Allow
          Action: [dynamodb:GetItem, dynamodb:PutItem, dynamodb:Query]
          Resource: !GetAtt Checkpoints.Arn
        - Effect: Allow
          Action: s3:ListBucket
          Resource: !GetAtt Data.Arn
        - Effect: Allow
          Action: s3:GetObject
          Resource: !Sub ${Data.Arn}/in/*
        - Effect: Allow
          Action: [s3:GetObject, s3:PutObject, s3:DeleteObject, s3:AbortMultipartUpload]
          Resource: [!Sub "${Data.Arn}/out/*", !Sub "${Data.Arn}/state/*"]

functions:
  orders:
    handler: index.handler
    millrace: { entry: src/handler.ts }
    environment: ${self:custom.places.${sls:stage}, self:custom.places.deployed}
    events:
      - schedule: rate(1 minute)
      # Only in/ wakes the function, which cannot write there.
      - eventBridge:
          pattern:
            source: [aws.s3]
            detail-type: [Object Created]
            detail: { bucket: { name: [!Ref Data] }, object: { key: [{ prefix: in/ }] } }

custom:
  places:
    deployed:
      INPUT: !Sub s3://${Data}/in
      OUTPUT: !Sub s3://${Data}/out
      STATE: !Sub s3://${Data}/state
      CHECKPOINTS: !Sub dynamodb://${Checkpoints}
    local:
      INPUT: sample
      OUTPUT: .local/out
      STATE: .local/state
      CHECKPOINTS: .local/checkpoints

resources:
  Resources:
    Checkpoints:
      Type: AWS::DynamoDB::Table
      DeletionPolicy: Retain
      UpdateReplacePolicy: Retain
      Properties:
        BillingMode: PAY_PER_REQUEST
        KeySchema: [{ AttributeName: query, KeyType: HASH }, { AttributeName: item, KeyType: RANGE }]
        AttributeDefinitions: [{ AttributeName: query, AttributeType: S }, { AttributeName: item, AttributeType: S }]
    # A new bucket is private and encrypted by default.
    Data:
      Type: AWS::S3::Bucket
      DeletionPolicy: Retain
      UpdateReplacePolicy: Retain
      Properties:
        NotificationConfiguration: { EventBridgeConfiguration: { EventBridgeEnabled: true } }
        LifecycleConfiguration:
          Rules: [{ Status: Enabled, AbortIncompleteMultipartUpload: { DaysAfterInitiation: 1 } }]
  Outputs:
    Bucket: { Value: !Ref Data, Description: "CSV files go under in/, and Parquet comes out under out/" }
