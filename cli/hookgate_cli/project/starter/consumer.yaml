AWSTemplateFormatVersion: "2010-09-09"
Transform: AWS::Serverless-2016-10-31
Description: A consumer of hookgate's queue.

Parameters: # outputs of the hookgate stack
  QueueArn: { Type: String }
  BucketName: { Type: String }
  VerifierLayerArn: { Type: String } # python only
  KmsKeyArn:
    Type: String
    Default: ""
    Description: Only if the hookgate stack has this parameter. Give the same value.
  Tracing:
    Type: String
    Default: "false"
    AllowedValues: ["true", "false"]
    Description: Carry on the trace of a hookgate stack that has Tracing=true.

Conditions:
  HasKey: !Not [!Equals [!Ref KmsKeyArn, ""]]
  IsTraced: !Equals [!Ref Tracing, "true"]

Resources:
  Consumer:
    Type: AWS::Serverless::Function
    Properties:
      Runtime: python3.13 # python only
      Layers: [!Ref VerifierLayerArn] # python only
      Runtime: nodejs24.x # node only
      Architectures: [arm64]
      CodeUri: src # python only
      CodeUri: . # node only
      Handler: consumer.handler # python only
      Handler: src/consumer.handler # node only
      MemorySize: 512
      Timeout: 30 # for a whole batch; at most the queue's visibility timeout, which is 180
      Role: !GetAtt Role.Arn
      Tracing: !If [IsTraced, Active, PassThrough]
      LoggingConfig:
        LogGroup: !Ref Logs
      Environment:
        Variables:
          TABLE_NAME: !Ref Table
          POWERTOOLS_SERVICE_NAME: !Ref AWS::StackName
      Events:
        Deliveries:
          Type: SQS
          Properties:
            Queue: !Ref QueueArn
            BatchSize: 10
            FunctionResponseTypes: [ReportBatchItemFailures]
            # A new account may run only 10 functions at once; leave most to hookgate's receiver.
            ScalingConfig: { MaximumConcurrency: 2 }

  Table: # the key of each delivery that has been handled, for 30 days
    Type: AWS::DynamoDB::Table
    DeletionPolicy: Delete
    UpdateReplacePolicy: Retain
    Properties:
      BillingMode: PAY_PER_REQUEST
      AttributeDefinitions: [{ AttributeName: pk, AttributeType: S }]
      KeySchema: [{ AttributeName: pk, KeyType: HASH }]
      TimeToLiveSpecification: { AttributeName: expires_at, Enabled: true }

  Logs:
    Type: AWS::Logs::LogGroup
    Properties:
      RetentionInDays: 30

  Role:
    Type: AWS::IAM::Role
    Properties:
      AssumeRolePolicyDocument:
        Version: "2012-10-17"
        Statement:
          - { Effect: Allow, Action: sts:AssumeRole, Principal: { Service: lambda.amazonaws.com } }
      Policies:
        - PolicyName: consume
          PolicyDocument:
            Version: "2012-10-17"
            Statement:
              - Effect: Allow
                Action: [sqs:ReceiveMessage, sqs:DeleteMessage, sqs:GetQueueAttributes]
                Resource: !Ref QueueArn
              - Effect: Allow # a body that is too large for SQS
                Action: s3:GetObject
                Resource: !Sub arn:${AWS::Partition}:s3:::${BucketName}/bodies/*
              - Effect: Allow
                Action: [dynamodb:PutItem, dynamodb:DeleteItem, dynamodb:GetItem, dynamodb:UpdateItem]
                Resource: !GetAtt Table.Arn
              - Effect: Allow
                Action: [logs:CreateLogStream, logs:PutLogEvents]
                Resource: !GetAtt Logs.Arn
              - !If
                - HasKey
                - Effect: Allow
                  Action: kms:Decrypt
                  Resource: !Ref KmsKeyArn
                  Condition:
                    StringLike: { kms:ViaService: ["sqs.*.amazonaws.com", "s3.*.amazonaws.com"] }
                - !Ref AWS::NoValue
              - !If
                - IsTraced
                - Effect: Allow
                  Action: [xray:PutTraceSegments, xray:PutTelemetryRecords]
                  Resource: "*"
                - !Ref AWS::NoValue

Outputs:
  LogGroup:
    Description: Follow it with `sam logs --tail --cw-log-group NAME`.
    Value: !Ref Logs
