# The two functions that run flights.ts. serverless.yml takes `pull.on` or `pull.off` from here, and likewise `push`.
# Only what is taken is resolved, so a parameter is needed only where it is used. Each function has its own checkpoint,
# folder, table and alert topic: with both switched on, no sink gets a row twice.

# By the parameter kafkaAuth: the function's settings, and what its role needs.
auth:
  plaintext: &anonymous
    secret: ""
    login: !Ref &nothing AWS::NoValue
    pull: *nothing
    push: *nothing
    group: *nothing
    pullAlerts: *nothing
    pushAlerts: *nothing
    transactions: *nothing
  tls: *anonymous
  scram:
    <<: *anonymous
    secret: ${param:kafkaSecretArn}
    login:
      Effect: Allow
      Action: [secretsmanager:GetSecretValue, kms:Decrypt]
      Resource: ["${param:kafkaSecretArn}", "${param:kafkaSecretKeyArn}"]
    trigger: [{ Type: SASL_SCRAM_512_AUTH, URI: "${param:kafkaSecretArn}" }]
  # The ARN of a topic, a group or a transactional id is its cluster's, with another kind and the name added.
  iam:
    secret: ""
    login:
      Effect: Allow
      Action: [kafka-cluster:Connect, kafka-cluster:WriteDataIdempotently]
      Resource: ${param:clusterArn}
    pull: &read
      Effect: Allow
      Action: [kafka-cluster:DescribeTopic, kafka-cluster:ReadData]
      Resource: !Join [":topic/", !Split [":cluster/", "${param:clusterArn}/${param:pullTopic}"]]
    push:
      <<: *read
      Resource: !Join [":topic/", !Split [":cluster/", "${param:clusterArn}/${param:pushTopic}"]]
    group:
      Effect: Allow
      Action: [kafka-cluster:DescribeGroup, kafka-cluster:AlterGroup]
      Resource: !Join [":group/", !Split [":cluster/", "${param:clusterArn}/${self:custom.stack}-flightsPush"]]
    # The sink's marker is an offset of its topic, and committing an offset counts as reading.
    pullAlerts: &write
      Effect: Allow
      Action: [kafka-cluster:DescribeTopic, kafka-cluster:WriteData, kafka-cluster:ReadData]
      Resource: !Join [":topic/", !Split [":cluster/", "${param:clusterArn}/${param:pullAlertTopic}"]]
    pushAlerts:
      <<: *write
      Resource: !Join [":topic/", !Split [":cluster/", "${param:clusterArn}/${param:pushAlertTopic}"]]
    transactions:
      Effect: Allow
      Action:
        - kafka-cluster:DescribeTransactionalId
        - kafka-cluster:AlterTransactionalId
        - kafka-cluster:DescribeGroup
        - kafka-cluster:AlterGroup
      Resource:
        - !Join [":transactional-id/", !Split [":cluster/", "${param:clusterArn}/millrace-*"]]
        - !Join [":group/", !Split [":cluster/", "${param:clusterArn}/millrace-*"]]

# The next two are looked up by a parameter's value. Left out, that is `absent`. Any real value falls back to `given`.
subnetIds:
  absent: { vpc: false, statement: *nothing }
  given:
    vpc:
      subnetIds: !Split [",", "${param:subnetIds}"]
      securityGroupIds: !Split [",", "${param:securityGroupIds}"]
    # Lambda checks these against all resources, not against the subnets.
    statement:
      Effect: Allow
      Action:
        - ec2:CreateNetworkInterface
        - ec2:DeleteNetworkInterface
        - ec2:DescribeNetworkInterfaces
        - ec2:DescribeSubnets
        - ec2:AssignPrivateIpAddresses
        - ec2:UnassignPrivateIpAddresses
      Resource: "*"

mysqlParameter:
  absent:
    id: ${param:mysqlSecret}
    statement:
      Effect: Allow
      Action: secretsmanager:GetSecretValue
      Resource: !Sub arn:${AWS::Partition}:secretsmanager:${AWS::Region}:${AWS::AccountId}:secret:${param:mysqlSecret}-??????
  given:
    id: ssm:${param:mysqlParameter}
    statement:
      Effect: Allow
      Action: ssm:GetParameter
      Resource: !Sub arn:${AWS::Partition}:ssm:${AWS::Region}:${AWS::AccountId}:parameter${param:mysqlParameter}

shared:
  function: &function
    handler: index.handler
    maximumRetryAttempts: 0
    vpc: ${file(functions/flights.yml):subnetIds.${param:subnetIds, 'absent'}.vpc, file(functions/flights.yml):subnetIds.given.vpc}
  # Only the names of secrets: the function reads their values when it runs.
  environment: &environment
    KAFKA_BROKERS: ${param:brokers}
    KAFKA_AUTH: ${param:kafkaAuth}
    KAFKA_SECRET: ${file(functions/flights.yml):auth.${param:kafkaAuth}.secret}
    MYSQL_URL_SECRET: ${file(functions/flights.yml):mysqlParameter.${param:mysqlParameter, 'absent'}.id, file(functions/flights.yml):mysqlParameter.given.id}
  policy: &shared
    PolicyName: connections
    PolicyDocument:
      Version: "2012-10-17"
      Statement:
        - { Effect: Allow, Action: s3:ListBucket, Resource: [!GetAtt StateBucket.Arn, !GetAtt LakeBucket.Arn] }
        - ${file(functions/flights.yml):auth.${param:kafkaAuth}.login}
        - ${file(functions/flights.yml):auth.${param:kafkaAuth}.transactions}
        - ${file(functions/flights.yml):subnetIds.${param:subnetIds, 'absent'}.statement, file(functions/flights.yml):subnetIds.given.statement}
        - ${file(functions/flights.yml):mysqlParameter.${param:mysqlParameter, 'absent'}.statement, file(functions/flights.yml):mysqlParameter.given.statement}

pull:
  "off": &off { functions: {}, resources: {} }
  "on":
    functions:
      flightsPull:
        <<: *function
        description: Kafka, read on a schedule, to Parquet, MySQL and Kafka
        millrace: { entry: functions/flights-pull/handler.ts }
        role: !Sub ${FlightsPullRole.Arn}
        environment:
          <<: *environment
          PIPELINE: ${self:custom.stack}-flightsPull
          TOPIC: ${param:pullTopic}
          ALERT_TOPIC: ${param:pullAlertTopic}
        events:
          - schedule: rate(1 minute)
    resources:
      Resources:
        FlightsPullRole:
          Type: AWS::IAM::Role
          Properties:
            AssumeRolePolicyDocument: ${self:custom.iam.assumedByLambda}
            Policies:
              - *shared
              - PolicyName: pipeline
                PolicyDocument:
                  Version: "2012-10-17"
                  Statement:
                    - {
                        Effect: Allow,
                        Action: "${self:custom.iam.logActions}",
                        Resource: !GetAtt FlightsPullLogGroup.Arn,
                      }
                    - Effect: Allow
                      Action: ${self:custom.iam.checkpointActions}
                      Resource: !GetAtt CheckpointTable.Arn
                      Condition:
                        ForAllValues:StringEquals: { dynamodb:LeadingKeys: ["${self:custom.stack}-flightsPull"] }
                    - Effect: Allow
                      Action: ${self:custom.iam.objectActions}
                      Resource:
                        - !Sub ${StateBucket.Arn}/${self:custom.stack}-flightsPull/*
                        - !Sub ${LakeBucket.Arn}/flights-pull/*
                    - ${file(functions/flights.yml):auth.${param:kafkaAuth}.pull}
                    - ${file(functions/flights.yml):auth.${param:kafkaAuth}.pullAlerts}
        FlightsPullErrorsAlarm: ${self:custom.alarms.errors}
        FlightsPullLagAlarm: ${self:custom.alarms.growingLag}
        FlightsPullNoCommitAlarm: ${self:custom.alarms.noCommit}
      extensions:
        FlightsPullErrorsAlarm:
          Properties:
            Dimensions: [{ Name: FunctionName, Value: !Ref FlightsPullLambdaFunction }]
        FlightsPullNoCommitAlarm:
          Properties:
            Dimensions: &pulled
              - { Name: service, Value: millrace }
              - { Name: Pipeline, Value: "${self:custom.stack}-flightsPull" }
        FlightsPullLagAlarm:
          Properties:
            Metrics:
              - { Id: growth, Expression: DIFF(lag) }
              - Id: lag
                ReturnData: false
                MetricStat:
                  { Period: 300, Stat: Maximum, Metric: { Namespace: Millrace, MetricName: Lag, Dimensions: *pulled } }

push:
  "off": *off
  "on":
    functions:
      flightsPush:
        <<: *function
        description: Kafka, pushed by an MSK trigger, to Parquet, MySQL and Kafka
        millrace: { entry: functions/flights-push/handler.ts }
        role: !Sub ${FlightsPushRole.Arn}
        environment:
          <<: *environment
          PIPELINE: ${self:custom.stack}-flightsPush
          TOPIC: ${param:pushTopic}
          ALERT_TOPIC: ${param:pushAlertTopic}
        events:
          # Finishes a batch that a crash left pending, and reports that a quiet topic is not a stuck one.
          - schedule: rate(5 minutes)
    resources:
      Resources:
        # No on-failure destination: with one, Lambda gives a batch up after 10 retries.
        FlightsPushTrigger:
          Type: AWS::Lambda::EventSourceMapping
          Properties:
            FunctionName: !Ref FlightsPushLambdaFunction
            EventSourceArn: ${param:clusterArn}
            Topics: ["${param:pushTopic}"]
            AmazonManagedKafkaEventSourceConfig: { ConsumerGroupId: "${self:custom.stack}-flightsPush" }
            SourceAccessConfigurations: ${file(functions/flights.yml):auth.${param:kafkaAuth}.trigger, file(functions/flights.yml):auth.plaintext.login}
            StartingPosition: TRIM_HORIZON
            BatchSize: 10000
            MaximumBatchingWindowInSeconds: 10
        FlightsPushRole:
          Type: AWS::IAM::Role
          Properties:
            AssumeRolePolicyDocument: ${self:custom.iam.assumedByLambda}
            Policies:
              - *shared
              - PolicyName: pipeline
                PolicyDocument:
                  Version: "2012-10-17"
                  Statement:
                    - {
                        Effect: Allow,
                        Action: "${self:custom.iam.logActions}",
                        Resource: !GetAtt FlightsPushLogGroup.Arn,
                      }
                    - Effect: Allow
                      Action: ${self:custom.iam.checkpointActions}
                      Resource: !GetAtt CheckpointTable.Arn
                      Condition:
                        ForAllValues:StringEquals: { dynamodb:LeadingKeys: ["${self:custom.stack}-flightsPush"] }
                    - Effect: Allow
                      Action: ${self:custom.iam.objectActions}
                      Resource:
                        - !Sub ${StateBucket.Arn}/${self:custom.stack}-flightsPush/*
                        - !Sub ${LakeBucket.Arn}/flights-push/*
                    - ${file(functions/flights.yml):auth.${param:kafkaAuth}.pushAlerts}
              # Lambda's poller reads the topic with the function's role.
              - PolicyName: trigger
                PolicyDocument:
                  Version: "2012-10-17"
                  Statement:
                    - Effect: Allow
                      Action:
                        - kafka:DescribeCluster
                        - kafka:DescribeClusterV2
                        - kafka:GetBootstrapBrokers
                        - kafka:ListScramSecrets
                      Resource: ${param:clusterArn}
                    - Effect: Allow
                      Action:
                        - ec2:CreateNetworkInterface
                        - ec2:DeleteNetworkInterface
                        - ec2:DescribeNetworkInterfaces
                        - ec2:DescribeSecurityGroups
                        - ec2:DescribeSubnets
                        - ec2:DescribeVpcs
                      Resource: "*"
                    - ${file(functions/flights.yml):auth.${param:kafkaAuth}.push}
                    - ${file(functions/flights.yml):auth.${param:kafkaAuth}.group}
        FlightsPushErrorsAlarm: ${self:custom.alarms.errors}
        FlightsPushLagAlarm: ${self:custom.alarms.growingLag}
        FlightsPushNoCommitAlarm: ${self:custom.alarms.noCommit}
      extensions:
        FlightsPushErrorsAlarm:
          Properties:
            Dimensions: &pushFunction [{ Name: FunctionName, Value: !Ref FlightsPushLambdaFunction }]
        FlightsPushNoCommitAlarm:
          Properties:
            Dimensions:
              - { Name: service, Value: millrace }
              - { Name: Pipeline, Value: "${self:custom.stack}-flightsPush" }
        # An event does not say what is behind it, so this lag is the poller's.
        FlightsPushLagAlarm:
          Properties:
            Metrics:
              - { Id: growth, Expression: DIFF(lag) }
              - Id: lag
                ReturnData: false
                MetricStat:
                  {
                    Period: 300,
                    Stat: Maximum,
                    Metric: { Namespace: AWS/Lambda, MetricName: OffsetLag, Dimensions: *pushFunction },
                  }
