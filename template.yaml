AWSTemplateFormatVersion: "2010-09-09"
Transform: AWS::Serverless-2016-10-31
Description: hookgate, a webhook inbox. Verifies each delivery, drops repeats and queues it.

# After the parameters and conditions, the resources stand in these parts. Each starts with a
# comment of the form "---- Name ----", and holds its own function, role and log group.
#
#   The edge: the gateway, and a custom domain
#   The receiver, with the layer
#   What is stored: the dedup table, the main queues and the bucket
#   Rotation
#   Routes
#   Recovery from an outage
#   Tenants
#   The example consumer
#   Use of your own KMS key
#   Policies for people
#   Alarms, with the dashboard
#
# Renaming a queue, a table, the bucket or the key replaces it with an empty one.
# Each "checkov:skip" line says why a resource does not meet that check of the checkov scanner.

Metadata:
  AWS::CloudFormation::Interface:
    ParameterGroups:
      - Label: { default: Basics }
        Parameters: [AlarmEmail, ArchiveDays, LogRetentionDays, Fifo, Tenants, ExampleConsumer]
      - Label: { default: The github source }
        Parameters: [CreateGitHubSecret, RotateGitHubSecretDays]
      - Label: { default: Capacity }
        Parameters: [Architecture, ReceiverMemory, KeepWarm, RateLimit, BurstLimit]
      - Label: { default: Routes }
        Parameters: [RouteQueueArns, RouterConcurrency, RouterMemory, RouterSubnetIds, RouterSecurityGroupIds]
      - Label: { default: Company rules }
        Parameters: [KmsKeyArn, PermissionsBoundaryArn, Tracing]
      - Label: { default: Address }
        Parameters: [IpAddressType, DomainName, CertificateArn, TruststoreUri, TruststoreVersion, OwnershipCertificateArn]

Parameters:
  AlarmEmail:
    Type: String
    Default: ""
    Description: Optional. Gets alarms and rotation notices, once you confirm the subscription.
  Architecture:
    Type: String
    Default: arm64
    AllowedValues: [arm64, x86_64]
    Description: Of every function. arm64 costs less.
  Fifo:
    Type: String
    Default: "false"
    AllowedValues: ["true", "false"]
    Description: Keep the order of each source, or of each order_by value. Changing this makes new queues and keeps the old ones.
  Tenants:
    Type: String
    Default: "false"
    AllowedValues: ["true", "false"]
    Description: For sources with tenants = true. Turning it off and on again makes an empty table.
  ExampleConsumer:
    Type: String
    Default: "false"
    AllowedValues: ["true", "false"]
    Description: Attach functions/consumer. As shipped, it only logs, and so drains the queue.
  CreateGitHubSecret:
    Type: String
    Default: "true"
    AllowedValues: ["true", "false"]
    Description: Generate the github source's secret. Say false if an earlier stack left it behind.
  RotateGitHubSecretDays:
    Type: Number
    Default: 0
    MinValue: 0
    MaxValue: 365
    Description: Rotate the generated secret this often. 0 is never.
  ReceiverMemory:
    Type: Number
    Default: 512
    MinValue: 256
    MaxValue: 10240
    Description: In MB. More buys CPU, and so a quicker cold start. Some new accounts allow only 512.
  KeepWarm:
    Type: String
    Default: "true"
    AllowedValues: ["true", "false"]
    Description: Call the receiver every 5 minutes, so that a quiet endpoint seldom starts cold.
  ArchiveDays:
    Type: Number
    Default: 30
    MinValue: 1
    Description: How long sources with archive = true keep each delivery, payload included.
  RouteQueueArns:
    Type: String
    Default: ""
    AllowedPattern: "(arn:[^, ]+(,arn:[^, ]+)*)?"
    Description: Optional. The SQS queues that routes may send to, joined by commas.
  RouterConcurrency:
    Type: Number
    Default: 2
    MinValue: 2
    MaxValue: 1000
    Description: How many routers take new deliveries, and how many more take backlogs. Each makes up to 10 requests at a time.
  RouterMemory:
    Type: Number
    Default: 512
    MinValue: 512
    MaxValue: 10240
    Description: In MB, for each router and the dispatcher. More buys CPU, up to 1769. Some new accounts allow only 512.
  RouterSubnetIds:
    Type: String
    Default: ""
    AllowedPattern: "(subnet-[0-9a-f]+(,subnet-[0-9a-f]+)*)?"
    Description: Optional. Private subnets, joined by commas, from which routes can reach your app.
  RouterSecurityGroupIds:
    Type: String
    Default: ""
    AllowedPattern: "(sg-[0-9a-f]+(,sg-[0-9a-f]+)*)?"
    Description: The router's security groups in those subnets, joined by commas.
  PermissionsBoundaryArn:
    Type: String
    Default: ""
    AllowedPattern: "(arn:[a-z-]+:iam::[^:]+:policy/.+)?"
    Description: Optional. A managed policy to set as the permissions boundary of every role.
  KmsKeyArn:
    Type: String
    Default: ""
    AllowedPattern: "(arn:[a-z-]+:kms:[a-z0-9-]+:[0-9]{12}:key/[A-Za-z0-9-]+)?"
    ConstraintDescription: must be a key's ARN, and not an alias
    Description: Optional. Your own KMS key, for all that the stack stores. Set its policy first; see `hookgate docs security`.
  Tracing:
    Type: String
    Default: "false"
    AllowedValues: ["true", "false"]
    Description: Trace deliveries in X-Ray, from the receiver through SQS to the router or a consumer.
  RateLimit:
    Type: Number
    Default: 200
    MinValue: 1
    Description: Requests a second, over all sources.
  BurstLimit:
    Type: Number
    Default: 400
    MinValue: 1
    Description: How many requests may come at once, above RateLimit.
  LogRetentionDays:
    Type: Number
    Default: 30
    AllowedValues: [1, 3, 5, 7, 14, 30, 60, 90, 120, 150, 180, 365, 400, 545, 731, 1827, 3653]
    Description: For every log group.
  IpAddressType:
    Type: String
    Default: ipv4
    AllowedValues: [ipv4, dualstack]
    Description: With dualstack, any allowed_ips must list the sender's IPv6 ranges too.
  DomainName:
    Type: String
    Default: ""
    Description: Optional custom domain, such as hooks.example.com.
  CertificateArn:
    Type: String
    Default: ""
    Description: The custom domain's ACM certificate, in this Region.
  TruststoreUri:
    Type: String
    Default: ""
    AllowedPattern: "(s3://.+)?"
    Description: Optional s3:// PEM bundle. Requires client certificates and ends the default URL.
  TruststoreVersion:
    Type: String
    Default: ""
    Description: Optional S3 version of the bundle. Change it to load a new one.
  OwnershipCertificateArn:
    Type: String
    Default: ""
    Description: Only for mutual TLS with an imported or private server certificate.

Rules:
  DomainNeedsCertificate:
    RuleCondition: !Not [!Equals [!Ref DomainName, ""]]
    Assertions:
      - Assert: !Not [!Equals [!Ref CertificateArn, ""]]
        AssertDescription: DomainName needs a CertificateArn.
  CertificatesNeedDomain:
    RuleCondition: !Equals [!Ref DomainName, ""]
    Assertions:
      - Assert: !Equals [!Ref CertificateArn, ""]
        AssertDescription: CertificateArn has no effect without a DomainName.
      - Assert: !Equals [!Ref OwnershipCertificateArn, ""]
        AssertDescription: OwnershipCertificateArn has no effect without a DomainName.
  VersionNeedsTruststore:
    RuleCondition: !Equals [!Ref TruststoreUri, ""]
    Assertions:
      - Assert: !Equals [!Ref TruststoreVersion, ""]
        AssertDescription: TruststoreVersion has no effect without a TruststoreUri.
  ScheduleNeedsSecret:
    RuleCondition: !Equals [!Ref CreateGitHubSecret, "false"]
    Assertions:
      - Assert: !Equals [!Ref RotateGitHubSecretDays, "0"]
        AssertDescription: RotateGitHubSecretDays needs CreateGitHubSecret=true. For any other secret, use `hookgate rotate schedule`.
  MutualTlsNeedsDomain:
    RuleCondition: !Not [!Equals [!Ref TruststoreUri, ""]]
    Assertions:
      - Assert: !Not [!Equals [!Ref DomainName, ""]]
        AssertDescription: Mutual TLS needs a DomainName.
  SubnetsNeedSecurityGroups:
    RuleCondition: !Not [!Equals [!Ref RouterSubnetIds, ""]]
    Assertions:
      - Assert: !Not [!Equals [!Ref RouterSecurityGroupIds, ""]]
        AssertDescription: RouterSubnetIds needs RouterSecurityGroupIds.
  SecurityGroupsNeedSubnets:
    RuleCondition: !Not [!Equals [!Ref RouterSecurityGroupIds, ""]]
    Assertions:
      - Assert: !Not [!Equals [!Ref RouterSubnetIds, ""]]
        AssertDescription: RouterSecurityGroupIds needs RouterSubnetIds.

Conditions:
  HasBoundary: !Not [!Equals [!Ref PermissionsBoundaryArn, ""]]
  HasSubnets: !And
    - !Not [!Equals [!Ref RouterSubnetIds, ""]]
    - !Not [!Equals [!Ref RouterSecurityGroupIds, ""]]
  HasKey: !Not [!Equals [!Ref KmsKeyArn, ""]]
  IsTraced: !Equals [!Ref Tracing, "true"]
  HasEmail: !Not [!Equals [!Ref AlarmEmail, ""]]
  IsFifo: !Equals [!Ref Fifo, "true"]
  HasTenants: !Equals [!Ref Tenants, "true"]
  IsKeptWarm: !Equals [!Ref KeepWarm, "true"]
  HasRouteQueues: !Not [!Equals [!Ref RouteQueueArns, ""]]
  HasConsumer: !Equals [!Ref ExampleConsumer, "true"]
  HasKeyAndConsumer: !And [!Condition HasKey, !Condition HasConsumer]
  HasGitHubSecret: !Equals [!Ref CreateGitHubSecret, "true"]
  HasSchedule: !And
    - !Condition HasGitHubSecret
    - !Not [!Equals [!Ref RotateGitHubSecretDays, "0"]]
  HasDomain: !Not [!Equals [!Ref DomainName, ""]]
  HasMutualTls: !Not [!Equals [!Ref TruststoreUri, ""]]
  HasTruststoreVersion: !Not [!Equals [!Ref TruststoreVersion, ""]]
  HasOwnershipCertificate: !Not [!Equals [!Ref OwnershipCertificateArn, ""]]

Globals:
  Function:
    Runtime: python3.13
    Architectures: [!Ref Architecture]
    Layers: [!Ref VerifierLayer]
    Environment:
      Variables:
        TABLE_NAME: !Ref Table
        SECRET_PREFIX: !Sub hookgate/${AWS::StackName}/
        STACK_NAME: !Ref AWS::StackName # chooses the overrides in sources.toml
        POWERTOOLS_SERVICE_NAME: !Ref AWS::StackName

Resources:
  # ---- The edge ----
  # Plain resources, because AWS::Serverless::HttpApi cannot make mutual TLS optional.
  # `sam local start-api` finds the route only if the API comes before the functions.

  Api:
    Type: AWS::ApiGatewayV2::Api
    Properties:
      Name: !Ref AWS::StackName
      ProtocolType: HTTP
      IpAddressType: !Ref IpAddressType
      # The default URL would be a way around mutual TLS.
      DisableExecuteApiEndpoint: !If [HasMutualTls, true, false]

  Integration:
    Type: AWS::ApiGatewayV2::Integration
    Properties:
      ApiId: !Ref Api
      IntegrationType: AWS_PROXY
      IntegrationUri: !Sub arn:${AWS::Partition}:apigateway:${AWS::Region}:lambda:path/2015-03-31/functions/${ReceiverFunction.Arn}/invocations
      PayloadFormatVersion: "2.0"

  Route:
    Type: AWS::ApiGatewayV2::Route
    Properties:
      ApiId: !Ref Api
      RouteKey: ANY /webhooks/{source} # several handshakes are GETs
      Target: !Sub integrations/${Integration}

  OtherPathsRoute: # a slash at the end then works, and a mistyped URL shows among the refused
    Type: AWS::ApiGatewayV2::Route
    Properties:
      ApiId: !Ref Api
      RouteKey: $default
      Target: !Sub integrations/${Integration}

  Stage:
    Type: AWS::ApiGatewayV2::Stage
    Properties:
      ApiId: !Ref Api
      StageName: $default
      AutoDeploy: true
      DefaultRouteSettings:
        ThrottlingRateLimit: !Ref RateLimit
        ThrottlingBurstLimit: !Ref BurstLimit
      AccessLogSettings:
        DestinationArn: !GetAtt AccessLogs.Arn
        # No query string: Meta's handshake carries a token there.
        Format: !Sub '{"service":"${AWS::StackName}","requestId":"$context.requestId","time":"$context.requestTime","address":"$context.identity.sourceIp","method":"$context.httpMethod","path":"$context.path","status":"$context.status","latency":"$context.responseLatency","error":"$context.integrationErrorMessage"}'

  AccessLogs:
    Type: AWS::Logs::LogGroup
    # checkov:skip=CKV_AWS_158:set KmsKeyArn
    DeletionPolicy: Delete
    UpdateReplacePolicy: Retain
    Properties:
      # Any other prefix adds a line to the account's log resource policy, whose size is limited.
      LogGroupName: !Sub /aws/vendedlogs/hookgate/${AWS::StackName}-${Api}
      RetentionInDays: !Ref LogRetentionDays
      KmsKeyId: !If [HasKey, !Ref KmsKeyArn, !Ref AWS::NoValue]

  Domain:
    Type: AWS::ApiGatewayV2::DomainName
    Condition: HasDomain
    Metadata:
      cfn-lint: { config: { ignore_checks: [W1030] } } # the Rules keep the empty default out
    Properties:
      DomainName: !Ref DomainName
      DomainNameConfigurations:
        - CertificateArn: !Ref CertificateArn
          EndpointType: REGIONAL
          IpAddressType: !Ref IpAddressType
          SecurityPolicy: TLS_1_2
          OwnershipVerificationCertificateArn:
            !If [HasOwnershipCertificate, !Ref OwnershipCertificateArn, !Ref AWS::NoValue]
      MutualTlsAuthentication: !If
        - HasMutualTls
        - TruststoreUri: !Ref TruststoreUri
          TruststoreVersion: !If [HasTruststoreVersion, !Ref TruststoreVersion, !Ref AWS::NoValue]
        - !Ref AWS::NoValue

  DomainMapping:
    Type: AWS::ApiGatewayV2::ApiMapping
    Condition: HasDomain
    Properties:
      ApiId: !Ref Api
      DomainName: !Ref Domain
      Stage: !Ref Stage

  # ---- The receiver ----

  VerifierLayer:
    Type: AWS::Serverless::LayerVersion
    Metadata:
      BuildMethod: makefile
      BuildArchitecture: !Ref Architecture
    Properties:
      LayerName: !Sub ${AWS::StackName}-verifier
      ContentUri: layers/verifier
      CompatibleRuntimes: [python3.13]
      CompatibleArchitectures: [arm64, x86_64]
      LicenseInfo: MIT
      RetentionPolicy: Retain # other stacks may have pinned an older version

  ReceiverFunction:
    Type: AWS::Serverless::Function
    # checkov:skip=CKV_AWS_115:reserving concurrency fails the deploy in a new account
    # checkov:skip=CKV_AWS_116:the sender is told of a failure, and retries
    # checkov:skip=CKV_AWS_117:it reaches nothing private
    # checkov:skip=CKV_AWS_173:its variables hold names, and no secret
    # A route that the router does not know goes to the main queue, so the router must learn first.
    DependsOn: [RouterFunction, BacklogFunction]
    Properties:
      CodeUri: functions/receiver
      Handler: hookgate.aws.receiver.handler # in the layer, so that a deploy swaps it in one step
      MemorySize: !Ref ReceiverMemory
      Timeout: 28 # ends before the gateway's 30 s; no AWS call may take over half of what is left
      Role: !GetAtt ReceiverRole.Arn
      Tracing: !If [IsTraced, Active, PassThrough]
      LoggingConfig:
        LogGroup: !Ref ReceiverLogs
      Environment:
        Variables:
          QUEUE_URL: !Ref Queue
          ROUTING_QUEUE_URL: !Ref RoutingQueue
          ARCHIVE_QUEUE_URL: !Ref ArchiveQueue
          BUCKET_NAME: !Ref Bucket
          TENANT_TABLE_NAME: !If [HasTenants, !Ref TenantTable, ""]
      Events:
        KeepWarm:
          Type: Schedule
          Properties:
            Schedule: rate(5 minutes)
            Input: '{"hookgate": "keep-warm"}'
            State: !If [IsKeptWarm, ENABLED, DISABLED]

  ReceiverPermission:
    Type: AWS::Lambda::Permission
    Properties:
      FunctionName: !Ref ReceiverFunction
      Action: lambda:InvokeFunction
      Principal: apigateway.amazonaws.com
      SourceArn: !Sub arn:${AWS::Partition}:execute-api:${AWS::Region}:${AWS::AccountId}:${Api}/*

  ReceiverLogs:
    Type: AWS::Logs::LogGroup
    # checkov:skip=CKV_AWS_158:set KmsKeyArn
    Properties:
      RetentionInDays: !Ref LogRetentionDays
      KmsKeyId: !If [HasKey, !Ref KmsKeyArn, !Ref AWS::NoValue]

  ReceiverRole:
    Type: AWS::IAM::Role
    Properties:
      PermissionsBoundary: !If [HasBoundary, !Ref PermissionsBoundaryArn, !Ref AWS::NoValue]
      AssumeRolePolicyDocument:
        Version: "2012-10-17"
        Statement:
          - { Effect: Allow, Action: sts:AssumeRole, Principal: { Service: lambda.amazonaws.com } }
      Policies:
        - PolicyName: receive
          PolicyDocument:
            Version: "2012-10-17"
            Statement:
              - Effect: Allow
                Action: [secretsmanager:DescribeSecret, secretsmanager:GetSecretValue]
                Resource: !Sub arn:${AWS::Partition}:secretsmanager:${AWS::Region}:${AWS::AccountId}:secret:hookgate/${AWS::StackName}/*
              - Effect: Allow
                Action: [dynamodb:PutItem, dynamodb:DeleteItem, dynamodb:GetItem, dynamodb:UpdateItem]
                Resource: !GetAtt Table.Arn
              - Effect: Allow
                Action: sqs:SendMessage
                Resource: [!GetAtt Queue.Arn, !GetAtt RoutingQueue.Arn, !GetAtt ArchiveQueue.Arn]
              - Effect: Allow
                Action: s3:PutObject
                Resource:
                  - !Sub ${Bucket.Arn}/bodies/*
                  - !Sub ${Bucket.Arn}/parked/*
                  - !Sub ${Bucket.Arn}/archive/*
              - Effect: Allow
                Action: [logs:CreateLogStream, logs:PutLogEvents]
                Resource: !GetAtt ReceiverLogs.Arn
              - !If
                - IsTraced
                - Effect: Allow # X-Ray has no resources to name
                  Action: [xray:PutTraceSegments, xray:PutTelemetryRecords]
                  Resource: "*"
                - !Ref AWS::NoValue
        - !If
          - HasTenants
          - PolicyName: read-tenants
            PolicyDocument:
              Version: "2012-10-17"
              Statement:
                - { Effect: Allow, Action: dynamodb:GetItem, Resource: !GetAtt TenantTable.Arn }
                - Effect: Allow # DynamoDB uses the table's key in its caller's name
                  Action: kms:Decrypt
                  Resource: !GetAtt TenantKey.Arn
                  Condition: { StringLike: { kms:ViaService: dynamodb.*.amazonaws.com } }
          - !Ref AWS::NoValue

  # ---- What is stored ----
  # Renaming one of these resources replaces it. Messages, bodies and the secret outlive the stack.

  # DynamoDB encrypts every table. Asking for the aws/dynamodb key can fail in a new account.
  Table:
    Type: AWS::DynamoDB::Table
    # checkov:skip=CKV_AWS_28:losing it risks only duplicates, and a backup would outlive an erasure
    # checkov:skip=CKV_AWS_119:KmsKeyArn does this, but checkov cannot read the !If
    DeletionPolicy: Delete
    UpdateReplacePolicy: Retain
    Properties:
      BillingMode: PAY_PER_REQUEST
      AttributeDefinitions: [{ AttributeName: pk, AttributeType: S }]
      KeySchema: [{ AttributeName: pk, KeyType: HASH }]
      TimeToLiveSpecification: { AttributeName: expires_at, Enabled: true }
      SSESpecification: !If
        - HasKey
        - { SSEEnabled: true, SSEType: KMS, KMSMasterKeyId: !Ref KmsKeyArn }
        - !Ref AWS::NoValue

  Queue:
    Type: AWS::SQS::Queue
    # checkov:skip=CKV_AWS_27:SQS encrypts it; for a key of your own, set KmsKeyArn
    DeletionPolicy: RetainExceptOnCreate
    UpdateReplacePolicy: Retain
    Properties:
      FifoQueue: !If [IsFifo, true, !Ref AWS::NoValue]
      MaximumMessageSize: 1048576
      DeduplicationScope: !If [IsFifo, messageGroup, !Ref AWS::NoValue]
      FifoThroughputLimit: !If [IsFifo, perMessageGroupId, !Ref AWS::NoValue]
      MessageRetentionPeriod: 864000 # 10 days: a dead letter keeps its age, so less than below
      VisibilityTimeout: 180 # six times the consumer's timeout
      SqsManagedSseEnabled: !If [HasKey, false, true]
      KmsMasterKeyId: !If [HasKey, !Ref KmsKeyArn, !Ref AWS::NoValue]
      RedrivePolicy:
        deadLetterTargetArn: !GetAtt DeadLetterQueue.Arn
        maxReceiveCount: 5

  DeadLetterQueue:
    Type: AWS::SQS::Queue
    # checkov:skip=CKV_AWS_27:SQS encrypts it; for a key of your own, set KmsKeyArn
    DeletionPolicy: RetainExceptOnCreate
    UpdateReplacePolicy: Retain
    Properties:
      FifoQueue: !If [IsFifo, true, !Ref AWS::NoValue]
      MaximumMessageSize: 1048576
      MessageRetentionPeriod: 1209600 # 14 days
      SqsManagedSseEnabled: !If [HasKey, false, true]
      KmsMasterKeyId: !If [HasKey, !Ref KmsKeyArn, !Ref AWS::NoValue]

  # These three policies deny plain HTTP.
  QueuePolicy:
    Type: AWS::SQS::QueuePolicy
    DeletionPolicy: RetainExceptOnCreate
    UpdateReplacePolicy: Retain
    Properties:
      Queues: [!Ref Queue]
      PolicyDocument:
        Version: "2012-10-17"
        Statement:
          - Effect: Deny
            Principal: "*"
            Action: sqs:*
            Resource: !GetAtt Queue.Arn
            Condition:
              Bool: { aws:SecureTransport: "false" }

  DeadLetterQueuePolicy:
    Type: AWS::SQS::QueuePolicy
    DeletionPolicy: RetainExceptOnCreate
    UpdateReplacePolicy: Retain
    Properties:
      Queues: [!Ref DeadLetterQueue]
      PolicyDocument:
        Version: "2012-10-17"
        Statement:
          - Effect: Deny
            Principal: "*"
            Action: sqs:*
            Resource: !GetAtt DeadLetterQueue.Arn
            Condition:
              Bool: { aws:SecureTransport: "false" }

  Bucket:
    Type: AWS::S3::Bucket
    # checkov:skip=CKV_AWS_18:that needs a bucket of yours; CloudTrail can record its use
    # checkov:skip=CKV_AWS_19:it is always encrypted, but checkov cannot read the !If
    # checkov:skip=CKV_AWS_21:an old version would outlive an erasure
    DeletionPolicy: RetainExceptOnCreate
    UpdateReplacePolicy: Retain
    Properties:
      BucketEncryption:
        ServerSideEncryptionConfiguration:
          - ServerSideEncryptionByDefault: !If
              - HasKey
              - { SSEAlgorithm: "aws:kms", KMSMasterKeyID: !Ref KmsKeyArn }
              - { SSEAlgorithm: AES256 }
            BucketKeyEnabled: !If [HasKey, true, !Ref AWS::NoValue] # saves a KMS call for each object
      OwnershipControls:
        Rules: [{ ObjectOwnership: BucketOwnerEnforced }]
      PublicAccessBlockConfiguration:
        BlockPublicAcls: true
        BlockPublicPolicy: true
        IgnorePublicAcls: true
        RestrictPublicBuckets: true
      LifecycleConfiguration:
        # A message lives at most 10 + 14 days, and as long again after a redrive.
        # No rule may cover parked/ or backlog/, whose objects exist nowhere else.
        Rules:
          - { Status: Enabled, Prefix: bodies/, ExpirationInDays: 60 }
          - { Status: Enabled, Prefix: archive/, ExpirationInDays: !Ref ArchiveDays }
          - { Status: Enabled, Prefix: dead/, ExpirationInDays: !Ref ArchiveDays }
          - { Status: Enabled, Prefix: retrying/, ExpirationInDays: 1 } # left by an earlier release

  BucketPolicy:
    Type: AWS::S3::BucketPolicy
    DeletionPolicy: RetainExceptOnCreate
    UpdateReplacePolicy: Retain
    Properties:
      Bucket: !Ref Bucket
      PolicyDocument:
        Version: "2012-10-17"
        Statement:
          - Effect: Deny
            Principal: "*"
            Action: s3:*
            Resource: [!GetAtt Bucket.Arn, !Sub "${Bucket.Arn}/*"]
            Condition:
              Bool: { aws:SecureTransport: "false" }

  GitHubSecret:
    Type: AWS::SecretsManager::Secret
    # checkov:skip=CKV_AWS_149:set KmsKeyArn
    Condition: HasGitHubSecret
    DeletionPolicy: RetainExceptOnCreate
    UpdateReplacePolicy: Retain
    Properties:
      Name: !Sub hookgate/${AWS::StackName}/github
      KmsKeyId: !If [HasKey, !Ref KmsKeyArn, !Ref AWS::NoValue]
      # Never edit this block: CloudFormation would write a new value over the live one.
      GenerateSecretString:
        PasswordLength: 48
        ExcludePunctuation: true
        RequireEachIncludedType: false

  # ---- Rotation ----

  RotationFunction:
    Type: AWS::Serverless::Function
    # checkov:skip=CKV_AWS_115:reserving concurrency fails the deploy in a new account
    # checkov:skip=CKV_AWS_116:the next scheduled run is the retry
    # checkov:skip=CKV_AWS_117:it reaches nothing private
    # checkov:skip=CKV_AWS_173:its variables hold names, and no secret
    Properties:
      CodeUri: functions/rotation
      Handler: rotation.handler
      MemorySize: 256
      Timeout: 240
      Role: !GetAtt RotationRole.Arn
      LoggingConfig:
        LogGroup: !Ref RotationLogs
      Environment:
        Variables:
          TOPIC_ARN: !Ref Topic
          WEBHOOK_BASE_URLS: !If
            - HasDomain
            - !Sub ${Api.ApiEndpoint}/webhooks/ https://${DomainName}/webhooks/
            - !Sub ${Api.ApiEndpoint}/webhooks/
      Events:
        Sweep: # finishes a rotation whose proof came after Secrets Manager stopped retrying
          Type: Schedule
          Properties:
            Schedule: rate(5 minutes)

  RotationPermission:
    Type: AWS::Lambda::Permission
    Properties:
      FunctionName: !Ref RotationFunction
      Action: lambda:InvokeFunction
      Principal: secretsmanager.amazonaws.com
      SourceAccount: !Ref AWS::AccountId

  GitHubSecretSchedule:
    Type: AWS::SecretsManager::RotationSchedule
    Condition: HasSchedule
    DependsOn: RotationPermission
    Properties:
      SecretId: !Ref GitHubSecret
      RotationLambdaARN: !GetAtt RotationFunction.Arn
      RotationRules: { AutomaticallyAfterDays: !Ref RotateGitHubSecretDays }
      RotateImmediatelyOnUpdate: false # the default would rotate on deploy

  RotationLogs:
    Type: AWS::Logs::LogGroup
    # checkov:skip=CKV_AWS_158:set KmsKeyArn
    Properties:
      RetentionInDays: !Ref LogRetentionDays
      KmsKeyId: !If [HasKey, !Ref KmsKeyArn, !Ref AWS::NoValue]

  RotationRole:
    Type: AWS::IAM::Role
    Properties:
      PermissionsBoundary: !If [HasBoundary, !Ref PermissionsBoundaryArn, !Ref AWS::NoValue]
      AssumeRolePolicyDocument:
        Version: "2012-10-17"
        Statement:
          - { Effect: Allow, Action: sts:AssumeRole, Principal: { Service: lambda.amazonaws.com } }
      Policies:
        - PolicyName: rotate
          PolicyDocument:
            Version: "2012-10-17"
            Statement:
              - Effect: Allow
                Action:
                  - secretsmanager:DescribeSecret
                  - secretsmanager:GetSecretValue
                  - secretsmanager:PutSecretValue
                  - secretsmanager:UpdateSecretVersionStage
                Resource: !Sub arn:${AWS::Partition}:secretsmanager:${AWS::Region}:${AWS::AccountId}:secret:hookgate/${AWS::StackName}/*
              - Effect: Allow # senders' API tokens, which the receiver cannot read
                Action: [secretsmanager:DescribeSecret, secretsmanager:GetSecretValue]
                Resource: !Sub arn:${AWS::Partition}:secretsmanager:${AWS::Region}:${AWS::AccountId}:secret:hookgate/${AWS::StackName}.tokens/*
              - Effect: Allow
                Action: [dynamodb:GetItem, dynamodb:UpdateItem]
                Resource: !GetAtt Table.Arn
                Condition: { ForAllValues:StringLike: { dynamodb:LeadingKeys: ["version#*"] } }
              - Effect: Allow
                Action: sns:Publish
                Resource: !Ref Topic
              - Effect: Allow
                Action: [logs:CreateLogStream, logs:PutLogEvents]
                Resource: !GetAtt RotationLogs.Arn

  # ---- Routes ----

  RoutingQueue:
    Type: AWS::SQS::Queue
    # checkov:skip=CKV_AWS_27:SQS encrypts it; for a key of your own, set KmsKeyArn
    DeletionPolicy: RetainExceptOnCreate
    UpdateReplacePolicy: Retain
    Properties:
      MaximumMessageSize: 1048576
      SqsManagedSseEnabled: !If [HasKey, false, true]
      KmsMasterKeyId: !If [HasKey, !Ref KmsKeyArn, !Ref AWS::NoValue]
      MessageRetentionPeriod: 864000
      VisibilityTimeout: 90 # only after a crash; a retry waits in its route's backlog, in S3
      RedrivePolicy: # a backstop; the router itself gives up after three days
        deadLetterTargetArn: !GetAtt RouteDeadLetterQueue.Arn
        maxReceiveCount: 1000

  SlowRoutingQueue: # the dispatcher's hints, late records, and what an earlier release left
    Type: AWS::SQS::Queue
    # checkov:skip=CKV_AWS_27:SQS encrypts it; for a key of your own, set KmsKeyArn
    DeletionPolicy: RetainExceptOnCreate
    UpdateReplacePolicy: Retain
    Properties:
      MaximumMessageSize: 1048576
      SqsManagedSseEnabled: !If [HasKey, false, true]
      KmsMasterKeyId: !If [HasKey, !Ref KmsKeyArn, !Ref AWS::NoValue]
      MessageRetentionPeriod: 864000
      VisibilityTimeout: 90 # only after a crash; a retry waits in its route's backlog, in S3
      RedrivePolicy: # a backstop; the router itself gives up after three days
        deadLetterTargetArn: !GetAtt RouteDeadLetterQueue.Arn
        maxReceiveCount: 1000

  RouteDeadLetterQueue:
    Type: AWS::SQS::Queue
    # checkov:skip=CKV_AWS_27:SQS encrypts it; for a key of your own, set KmsKeyArn
    DeletionPolicy: RetainExceptOnCreate
    UpdateReplacePolicy: Retain
    Properties:
      MaximumMessageSize: 1048576
      SqsManagedSseEnabled: !If [HasKey, false, true]
      KmsMasterKeyId: !If [HasKey, !Ref KmsKeyArn, !Ref AWS::NoValue]
      MessageRetentionPeriod: 1209600

  RoutingQueuePolicy:
    Type: AWS::SQS::QueuePolicy
    DeletionPolicy: RetainExceptOnCreate
    UpdateReplacePolicy: Retain
    Properties:
      Queues: [!Ref RoutingQueue]
      PolicyDocument:
        Version: "2012-10-17"
        Statement:
          - Effect: Deny
            Principal: "*"
            Action: sqs:*
            Resource: !GetAtt RoutingQueue.Arn
            Condition: { Bool: { aws:SecureTransport: "false" } }

  SlowRoutingQueuePolicy:
    Type: AWS::SQS::QueuePolicy
    DeletionPolicy: RetainExceptOnCreate
    UpdateReplacePolicy: Retain
    Properties:
      Queues: [!Ref SlowRoutingQueue]
      PolicyDocument:
        Version: "2012-10-17"
        Statement:
          - Effect: Deny
            Principal: "*"
            Action: sqs:*
            Resource: !GetAtt SlowRoutingQueue.Arn
            Condition: { Bool: { aws:SecureTransport: "false" } }

  RouteDeadLetterQueuePolicy:
    Type: AWS::SQS::QueuePolicy
    DeletionPolicy: RetainExceptOnCreate
    UpdateReplacePolicy: Retain
    Properties:
      Queues: [!Ref RouteDeadLetterQueue]
      PolicyDocument:
        Version: "2012-10-17"
        Statement:
          - Effect: Deny
            Principal: "*"
            Action: sqs:*
            Resource: !GetAtt RouteDeadLetterQueue.Arn
            Condition: { Bool: { aws:SecureTransport: "false" } }

  RouteTable: # each delivery's attempts, each route's state, and the dispatcher's lease
    Type: AWS::DynamoDB::Table
    # checkov:skip=CKV_AWS_28:it holds no delivery, and a backup would outlive an erasure
    # checkov:skip=CKV_AWS_119:KmsKeyArn does this, but checkov cannot read the !If
    DeletionPolicy: Delete
    UpdateReplacePolicy: Retain
    Properties:
      BillingMode: PAY_PER_REQUEST
      AttributeDefinitions:
        - { AttributeName: pk, AttributeType: S }
        - { AttributeName: sk, AttributeType: S }
        - { AttributeName: undelivered_state, AttributeType: S }
        - { AttributeName: arrival, AttributeType: S }
      KeySchema: [{ AttributeName: pk, KeyType: HASH }, { AttributeName: sk, KeyType: RANGE }]
      GlobalSecondaryIndexes:
        - IndexName: undelivered
          KeySchema:
            - { AttributeName: undelivered_state, KeyType: HASH }
            - { AttributeName: arrival, KeyType: RANGE }
          Projection: { ProjectionType: INCLUDE, NonKeyAttributes: [event_type, delivery_id] }
      TimeToLiveSpecification: { AttributeName: expires_at, Enabled: true }
      SSESpecification: !If
        - HasKey
        - { SSEEnabled: true, SSEType: KMS, KMSMasterKeyId: !Ref KmsKeyArn }
        - !Ref AWS::NoValue

  EventBus:
    Type: AWS::Events::EventBus
    Properties:
      Name: !Sub hookgate-${AWS::StackName}

  RouterFunction:
    Type: AWS::Serverless::Function
    # checkov:skip=CKV_AWS_115:reserving concurrency fails the deploy in a new account
    # checkov:skip=CKV_AWS_116:its queues have one
    # checkov:skip=CKV_AWS_173:its variables hold names, and no secret
    Properties:
      CodeUri: functions/router
      Handler: hookgate.aws.routing.handlers.route # in the layer, so a deploy swaps it in one step
      MemorySize: !Ref RouterMemory
      Timeout: 60 # a route's own timeout is at most 30 s
      Role: !GetAtt RouterRole.Arn
      Tracing: !If [IsTraced, Active, PassThrough]
      VpcConfig: !If
        - HasSubnets
        - SubnetIds: !Split [",", !Ref RouterSubnetIds]
          SecurityGroupIds: !Split [",", !Ref RouterSecurityGroupIds]
        - !Ref AWS::NoValue
      LoggingConfig:
        LogGroup: !Ref RouterLogs
      Environment:
        Variables:
          QUEUE_URL: !Ref Queue
          ROUTING_QUEUE_URL: !Ref RoutingQueue
          SLOW_QUEUE_URL: !Ref SlowRoutingQueue
          ROUTE_DEAD_LETTER_URL: !Ref RouteDeadLetterQueue
          EVENT_BUS_NAME: !Ref EventBus
          BUCKET_NAME: !Ref Bucket
          ROUTE_TABLE_NAME: !Ref RouteTable
          ARCHIVE_DAYS: !Ref ArchiveDays
          BACKLOG_FUNCTION: !Ref BacklogFunction
      Events:
        Deliveries:
          Type: SQS
          Properties:
            Queue: !GetAtt RoutingQueue.Arn
            BatchSize: 10
            FunctionResponseTypes: [ReportBatchItemFailures]
            ScalingConfig: { MaximumConcurrency: !Ref RouterConcurrency }
        SlowDeliveries:
          Type: SQS
          Properties:
            Queue: !GetAtt SlowRoutingQueue.Arn
            BatchSize: 1 # a hint is a batch already
            FunctionResponseTypes: [ReportBatchItemFailures]
            ScalingConfig: { MaximumConcurrency: !Ref RouterConcurrency }

  BacklogFunction: # the dispatcher: at most one runs, and only while a backlog has something due
    Type: AWS::Serverless::Function
    # checkov:skip=CKV_AWS_115:reserving concurrency fails the deploy in a new account
    # checkov:skip=CKV_AWS_116:the next scheduled run is the retry
    # checkov:skip=CKV_AWS_117:it reaches nothing private
    # checkov:skip=CKV_AWS_173:its variables hold names, and no secret
    Properties:
      CodeUri: functions/router
      Handler: hookgate.aws.routing.handlers.dispatch
      MemorySize: !Ref RouterMemory
      Timeout: 900
      Role: !GetAtt DispatcherRole.Arn
      LoggingConfig:
        LogGroup: !Ref RouterLogs
      Environment:
        Variables:
          SLOW_QUEUE_URL: !Ref SlowRoutingQueue
          BUCKET_NAME: !Ref Bucket
          ROUTE_TABLE_NAME: !Ref RouteTable
          ROUTER_CONCURRENCY: !Ref RouterConcurrency
      EventInvokeConfig: # UnparkFunction starts another every minute
        MaximumRetryAttempts: 0
        MaximumEventAgeInSeconds: 60

  DispatcherRole:
    Type: AWS::IAM::Role
    Properties:
      PermissionsBoundary: !If [HasBoundary, !Ref PermissionsBoundaryArn, !Ref AWS::NoValue]
      AssumeRolePolicyDocument:
        Version: "2012-10-17"
        Statement:
          - { Effect: Allow, Action: sts:AssumeRole, Principal: { Service: lambda.amazonaws.com } }
      Policies:
        - PolicyName: dispatch
          PolicyDocument:
            Version: "2012-10-17"
            Statement:
              - Effect: Allow
                Action: s3:ListBucket
                Resource: !GetAtt Bucket.Arn
                Condition: { StringLike: { s3:prefix: backlog/* } }
              - Effect: Allow
                Action: sqs:SendMessage
                Resource: !GetAtt SlowRoutingQueue.Arn
              - Effect: Allow
                Action: [dynamodb:GetItem, dynamodb:UpdateItem]
                Resource: !GetAtt RouteTable.Arn
                Condition:
                  ForAllValues:StringLike:
                    dynamodb:LeadingKeys: ["controls#*", "dispatcher#*"]
              - Effect: Allow
                Action: [logs:CreateLogStream, logs:PutLogEvents]
                Resource: !GetAtt RouterLogs.Arn

  StartBacklogPolicy:
    Type: AWS::IAM::Policy
    Properties:
      PolicyName: start-backlog
      Roles: [!Ref RouterRole, !Ref UnparkRole]
      PolicyDocument:
        Version: "2012-10-17"
        Statement:
          - { Effect: Allow, Action: lambda:InvokeFunction, Resource: !GetAtt BacklogFunction.Arn }

  RouterLogs:
    Type: AWS::Logs::LogGroup
    # checkov:skip=CKV_AWS_158:set KmsKeyArn
    Properties:
      RetentionInDays: !Ref LogRetentionDays
      KmsKeyId: !If [HasKey, !Ref KmsKeyArn, !Ref AWS::NoValue]

  RouterRole:
    Type: AWS::IAM::Role
    Properties:
      PermissionsBoundary: !If [HasBoundary, !Ref PermissionsBoundaryArn, !Ref AWS::NoValue]
      AssumeRolePolicyDocument:
        Version: "2012-10-17"
        Statement:
          - { Effect: Allow, Action: sts:AssumeRole, Principal: { Service: lambda.amazonaws.com } }
      Policies:
        - PolicyName: route
          PolicyDocument:
            Version: "2012-10-17"
            Statement:
              - Effect: Allow
                Action:
                  - sqs:ReceiveMessage
                  - sqs:DeleteMessage
                  - sqs:GetQueueAttributes
                  - sqs:ChangeMessageVisibility
                Resource: [!GetAtt RoutingQueue.Arn, !GetAtt SlowRoutingQueue.Arn]
              - Effect: Allow
                Action: sqs:SendMessage
                Resource:
                  - !GetAtt Queue.Arn
                  - !GetAtt RouteDeadLetterQueue.Arn
                  - !GetAtt SlowRoutingQueue.Arn
              - !If
                - HasRouteQueues
                - Effect: Allow
                  Action: sqs:SendMessage
                  Resource: !Split [",", !Ref RouteQueueArns]
                - !Ref AWS::NoValue
              - Effect: Allow
                Action: events:PutEvents
                Resource: !GetAtt EventBus.Arn
              - Effect: Allow # routes' secrets, and no source's
                Action: secretsmanager:GetSecretValue
                Resource: !Sub arn:${AWS::Partition}:secretsmanager:${AWS::Region}:${AWS::AccountId}:secret:hookgate/${AWS::StackName}.routes/*
              - Effect: Allow
                Action: [s3:GetObject, s3:PutObject]
                Resource: !Sub ${Bucket.Arn}/bodies/*
              - Effect: Allow
                Action: [s3:GetObject, s3:PutObject, s3:DeleteObject]
                Resource: !Sub ${Bucket.Arn}/backlog/*
              - Effect: Allow
                Action: s3:PutObject
                Resource: !Sub ${Bucket.Arn}/dead/*
              - Effect: Allow # on the whole bucket, or S3 answers 403 for an object that is gone
                Action: s3:ListBucket
                Resource: !GetAtt Bucket.Arn
              - Effect: Allow
                Action:
                  - dynamodb:GetItem
                  - dynamodb:UpdateItem
                  - dynamodb:PartiQLInsert
                  - dynamodb:BatchGetItem
                  - dynamodb:BatchWriteItem
                Resource: !GetAtt RouteTable.Arn
              - Effect: Allow
                Action: [logs:CreateLogStream, logs:PutLogEvents]
                Resource: !GetAtt RouterLogs.Arn
              - !If
                - IsTraced
                - Effect: Allow # X-Ray has no resources to name
                  Action: [xray:PutTraceSegments, xray:PutTelemetryRecords]
                  Resource: "*"
                - !Ref AWS::NoValue
        - !If
          - HasSubnets
          - PolicyName: network-interfaces
            PolicyDocument:
              Version: "2012-10-17"
              Statement:
                - Effect: Allow # Lambda itself needs these, and requires them on every resource
                  Action:
                    - ec2:CreateNetworkInterface
                    - ec2:DeleteNetworkInterface
                    - ec2:DescribeNetworkInterfaces
                    - ec2:DescribeSubnets
                    - ec2:AssignPrivateIpAddresses
                    - ec2:UnassignPrivateIpAddresses
                  Resource: "*"
                - Effect: Deny # only calls from a function's own code carry this key
                  Action: ec2:*
                  Resource: "*"
                  Condition: { "Null": { lambda:SourceFunctionArn: "false" } }
          - !Ref AWS::NoValue

  # ---- Recovery from an outage ----

  ArchiveQueue: # copies for the archive that S3 was too slow to take; UnparkFunction writes them
    Type: AWS::SQS::Queue
    # checkov:skip=CKV_AWS_27:SQS encrypts it; for a key of your own, set KmsKeyArn
    DeletionPolicy: RetainExceptOnCreate
    UpdateReplacePolicy: Retain
    Properties:
      MaximumMessageSize: 1048576
      SqsManagedSseEnabled: !If [HasKey, false, true]
      KmsMasterKeyId: !If [HasKey, !Ref KmsKeyArn, !Ref AWS::NoValue]
      MessageRetentionPeriod: 1209600
      VisibilityTimeout: 55

  ArchiveQueuePolicy:
    Type: AWS::SQS::QueuePolicy
    DeletionPolicy: RetainExceptOnCreate
    UpdateReplacePolicy: Retain
    Properties:
      Queues: [!Ref ArchiveQueue]
      PolicyDocument:
        Version: "2012-10-17"
        Statement:
          - Effect: Deny
            Principal: "*"
            Action: sqs:*
            Resource: !GetAtt ArchiveQueue.Arn
            Condition: { Bool: { aws:SecureTransport: "false" } }

  UnparkFunction:
    Type: AWS::Serverless::Function
    # checkov:skip=CKV_AWS_115:reserving concurrency fails the deploy in a new account
    # checkov:skip=CKV_AWS_116:the next scheduled run is the retry
    # checkov:skip=CKV_AWS_117:it reaches nothing private
    # checkov:skip=CKV_AWS_173:its variables hold names, and no secret
    DependsOn: RouterFunction # it starts the dispatcher, whose hints an earlier router cannot read
    Properties:
      CodeUri: functions/catch_up
      Handler: unpark.handler
      MemorySize: 512
      Timeout: 55 # ends before the next run begins
      Role: !GetAtt UnparkRole.Arn
      LoggingConfig:
        LogGroup: !Ref UnparkLogs
      Environment:
        Variables:
          QUEUE_URL: !Ref Queue
          ROUTING_QUEUE_URL: !Ref RoutingQueue
          ARCHIVE_QUEUE_URL: !Ref ArchiveQueue
          BUCKET_NAME: !Ref Bucket
          BACKLOG_FUNCTION: !Ref BacklogFunction
          ROUTE_TABLE_NAME: !Ref RouteTable
      EventInvokeConfig: # the next run is the retry, and missed runs must not pile up
        MaximumRetryAttempts: 0
        MaximumEventAgeInSeconds: 60
      Events:
        Sweep:
          Type: Schedule
          Properties:
            Schedule: rate(1 minute)

  UnparkLogs:
    Type: AWS::Logs::LogGroup
    # checkov:skip=CKV_AWS_158:set KmsKeyArn
    Properties:
      RetentionInDays: !Ref LogRetentionDays
      KmsKeyId: !If [HasKey, !Ref KmsKeyArn, !Ref AWS::NoValue]

  UnparkRole:
    Type: AWS::IAM::Role
    Properties:
      PermissionsBoundary: !If [HasBoundary, !Ref PermissionsBoundaryArn, !Ref AWS::NoValue]
      AssumeRolePolicyDocument:
        Version: "2012-10-17"
        Statement:
          - { Effect: Allow, Action: sts:AssumeRole, Principal: { Service: lambda.amazonaws.com } }
      Policies:
        - PolicyName: unpark
          PolicyDocument:
            Version: "2012-10-17"
            Statement:
              - Effect: Allow # on the whole bucket, or S3 answers 403 for an object that is gone
                Action: s3:ListBucket
                Resource: !GetAtt Bucket.Arn
              - Effect: Allow
                Action: [s3:GetObject, s3:PutObject, s3:DeleteObject]
                Resource: !Sub ${Bucket.Arn}/parked/*
              - Effect: Allow
                Action: [s3:GetObject, s3:PutObject]
                Resource: !Sub ${Bucket.Arn}/bodies/*
              - Effect: Allow
                Action: s3:PutObject
                Resource: !Sub ${Bucket.Arn}/archive/*
              - Effect: Allow
                Action: [sqs:GetQueueAttributes, sqs:ReceiveMessage, sqs:DeleteMessage]
                Resource: !GetAtt ArchiveQueue.Arn
              - Effect: Allow
                Action: sqs:SendMessage
                Resource: [!GetAtt Queue.Arn, !GetAtt RoutingQueue.Arn]
              - Effect: Allow # to see which routes are paused
                Action: dynamodb:GetItem
                Resource: !GetAtt RouteTable.Arn
                Condition:
                  ForAllValues:StringLike:
                    dynamodb:LeadingKeys: ["controls#*"]
              - Effect: Allow # to start the dispatcher
                Action: dynamodb:UpdateItem
                Resource: !GetAtt RouteTable.Arn
                Condition:
                  ForAllValues:StringLike:
                    dynamodb:LeadingKeys: ["dispatcher#*"]
              - Effect: Allow
                Action: [logs:CreateLogStream, logs:PutLogEvents]
                Resource: !GetAtt UnparkLogs.Arn

  RedeliveryFunction:
    Type: AWS::Serverless::Function
    # checkov:skip=CKV_AWS_115:reserving concurrency fails the deploy in a new account
    # checkov:skip=CKV_AWS_116:the next scheduled run is the retry
    # checkov:skip=CKV_AWS_117:it reaches nothing private
    # checkov:skip=CKV_AWS_173:its variables hold names, and no secret
    Properties:
      CodeUri: functions/watch_senders
      Handler: redelivery.handler
      MemorySize: 256
      Timeout: 480
      Role: !GetAtt RedeliveryRole.Arn
      LoggingConfig:
        LogGroup: !Ref RedeliveryLogs
      Environment:
        Variables:
          RECEIVER_LOG_GROUP: !Ref ReceiverLogs
          WEBHOOK_BASE_URLS: !If
            - HasDomain
            - !Sub ${Api.ApiEndpoint}/webhooks/ https://${DomainName}/webhooks/
            - !Sub ${Api.ApiEndpoint}/webhooks/
      EventInvokeConfig: # the next run is the retry, and missed runs must not pile up
        MaximumRetryAttempts: 0
        MaximumEventAgeInSeconds: 60
      Events:
        Sweep:
          Type: Schedule
          Properties:
            Schedule: rate(10 minutes)

  RedeliveryLogs:
    Type: AWS::Logs::LogGroup
    # checkov:skip=CKV_AWS_158:set KmsKeyArn
    Properties:
      RetentionInDays: !Ref LogRetentionDays
      KmsKeyId: !If [HasKey, !Ref KmsKeyArn, !Ref AWS::NoValue]

  RedeliveryRole:
    Type: AWS::IAM::Role
    Properties:
      PermissionsBoundary: !If [HasBoundary, !Ref PermissionsBoundaryArn, !Ref AWS::NoValue]
      AssumeRolePolicyDocument:
        Version: "2012-10-17"
        Statement:
          - { Effect: Allow, Action: sts:AssumeRole, Principal: { Service: lambda.amazonaws.com } }
      Policies:
        - PolicyName: redeliver
          PolicyDocument:
            Version: "2012-10-17"
            Statement:
              - Effect: Allow # senders' API tokens, and no signing secret
                Action: [secretsmanager:DescribeSecret, secretsmanager:GetSecretValue]
                Resource: !Sub arn:${AWS::Partition}:secretsmanager:${AWS::Region}:${AWS::AccountId}:secret:hookgate/${AWS::StackName}.tokens/*
              - Effect: Allow
                Action: [dynamodb:GetItem, dynamodb:PutItem]
                Resource: !GetAtt Table.Arn
                Condition:
                  ForAllValues:StringLike:
                    dynamodb:LeadingKeys: ["redelivery#*", "last-delivery#*"]
              - Effect: Allow # to see when each source last had a delivery
                Action: logs:FilterLogEvents
                Resource: !GetAtt ReceiverLogs.Arn
              - Effect: Allow
                Action: [logs:CreateLogStream, logs:PutLogEvents]
                Resource: !GetAtt RedeliveryLogs.Arn

  # ---- Tenants ----

  TenantRoute:
    Type: AWS::ApiGatewayV2::Route
    Condition: HasTenants
    Properties:
      ApiId: !Ref Api
      RouteKey: ANY /webhooks/{source}/{tenant}
      Target: !Sub integrations/${Integration}

  TenantKey: # reading the table needs kms:Decrypt on this, which ReadOnlyAccess does not give
    Type: AWS::KMS::Key
    Condition: HasTenants
    DeletionPolicy: RetainExceptOnCreate
    UpdateReplacePolicy: Retain
    Properties:
      Description: !Sub Encrypts the tenants' secrets of the stack ${AWS::StackName}
      EnableKeyRotation: true
      KeyPolicy: # leaves it to IAM, as the default policy does
        Version: "2012-10-17"
        Statement:
          - Effect: Allow
            Principal: { AWS: !Sub "arn:${AWS::Partition}:iam::${AWS::AccountId}:root" }
            Action: kms:*
            Resource: "*"

  TenantTable: # it keeps its own key even with KmsKeyArn, so that far fewer may read it
    Type: AWS::DynamoDB::Table
    Condition: HasTenants
    DeletionPolicy: RetainExceptOnCreate
    UpdateReplacePolicy: Retain
    Properties:
      BillingMode: PAY_PER_REQUEST
      AttributeDefinitions:
        - { AttributeName: pk, AttributeType: S }
        - { AttributeName: sk, AttributeType: S }
      KeySchema: [{ AttributeName: pk, KeyType: HASH }, { AttributeName: sk, KeyType: RANGE }]
      SSESpecification: { SSEEnabled: true, SSEType: KMS, KMSMasterKeyId: !GetAtt TenantKey.Arn }
      PointInTimeRecoverySpecification: { PointInTimeRecoveryEnabled: true }

  TenantFunction:
    Type: AWS::Serverless::Function
    # checkov:skip=CKV_AWS_115:reserving concurrency fails the deploy in a new account
    # checkov:skip=CKV_AWS_116:its caller is told of a failure
    # checkov:skip=CKV_AWS_117:it reaches nothing private
    # checkov:skip=CKV_AWS_173:its variables hold names, and no secret
    Condition: HasTenants
    Properties:
      CodeUri: functions/tenants
      Handler: tenant_admin.handler
      MemorySize: 512
      Timeout: 15
      Role: !GetAtt TenantRole.Arn
      LoggingConfig:
        LogGroup: !Ref TenantLogs
      Environment:
        Variables:
          TENANT_TABLE_NAME: !Ref TenantTable
          WEBHOOK_BASE_URLS: !If
            - HasDomain
            - !Sub https://${DomainName}/webhooks/
            - !Sub ${Api.ApiEndpoint}/webhooks/

  TenantLogs:
    Type: AWS::Logs::LogGroup
    # checkov:skip=CKV_AWS_158:set KmsKeyArn
    Condition: HasTenants
    Properties:
      RetentionInDays: !Ref LogRetentionDays
      KmsKeyId: !If [HasKey, !Ref KmsKeyArn, !Ref AWS::NoValue]

  TenantRole:
    Type: AWS::IAM::Role
    Condition: HasTenants
    Properties:
      PermissionsBoundary: !If [HasBoundary, !Ref PermissionsBoundaryArn, !Ref AWS::NoValue]
      AssumeRolePolicyDocument:
        Version: "2012-10-17"
        Statement:
          - { Effect: Allow, Action: sts:AssumeRole, Principal: { Service: lambda.amazonaws.com } }
      Policies:
        - PolicyName: write-tenants
          PolicyDocument:
            Version: "2012-10-17"
            Statement:
              - Effect: Allow
                Action: [dynamodb:GetItem, dynamodb:PutItem, dynamodb:DeleteItem, dynamodb:Query]
                Resource: !GetAtt TenantTable.Arn
              - Effect: Allow # DynamoDB uses the table's key in its caller's name
                Action: kms:Decrypt
                Resource: !GetAtt TenantKey.Arn
                Condition: { StringLike: { kms:ViaService: dynamodb.*.amazonaws.com } }
              - Effect: Allow
                Action: [logs:CreateLogStream, logs:PutLogEvents]
                Resource: !GetAtt TenantLogs.Arn

  # ---- The example consumer ----

  ConsumerFunction:
    Type: AWS::Serverless::Function
    # checkov:skip=CKV_AWS_115:reserving concurrency fails the deploy in a new account
    # checkov:skip=CKV_AWS_116:its queue has one
    # checkov:skip=CKV_AWS_117:it reaches nothing private
    # checkov:skip=CKV_AWS_173:its variables hold names, and no secret
    Condition: HasConsumer
    Properties:
      CodeUri: functions/consumer
      Handler: consumer.handler
      MemorySize: 512
      Timeout: 30
      Role: !GetAtt ConsumerRole.Arn
      Tracing: !If [IsTraced, Active, PassThrough]
      LoggingConfig:
        LogGroup: !Ref ConsumerLogs
      Events:
        Deliveries:
          Type: SQS
          Properties:
            Queue: !GetAtt Queue.Arn
            BatchSize: 10
            FunctionResponseTypes: [ReportBatchItemFailures]
            # A new account may run only 10 functions at once; leave most to the receiver.
            ScalingConfig: { MaximumConcurrency: 2 }

  ConsumerLogs:
    Type: AWS::Logs::LogGroup
    # checkov:skip=CKV_AWS_158:set KmsKeyArn
    Condition: HasConsumer
    Properties:
      RetentionInDays: !Ref LogRetentionDays
      KmsKeyId: !If [HasKey, !Ref KmsKeyArn, !Ref AWS::NoValue]

  ConsumerRole:
    Type: AWS::IAM::Role
    Condition: HasConsumer
    Properties:
      PermissionsBoundary: !If [HasBoundary, !Ref PermissionsBoundaryArn, !Ref AWS::NoValue]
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
                Resource: !GetAtt Queue.Arn
              - Effect: Allow
                Action: s3:GetObject
                Resource: !Sub ${Bucket.Arn}/bodies/*
              - Effect: Allow
                Action: [dynamodb:PutItem, dynamodb:DeleteItem, dynamodb:GetItem, dynamodb:UpdateItem]
                Resource: !GetAtt Table.Arn
                Condition: { ForAllValues:StringLike: { dynamodb:LeadingKeys: ["consumer#*"] } }
              - Effect: Allow
                Action: [logs:CreateLogStream, logs:PutLogEvents]
                Resource: !GetAtt ConsumerLogs.Arn
              - !If
                - IsTraced
                - Effect: Allow # X-Ray has no resources to name
                  Action: [xray:PutTraceSegments, xray:PutTelemetryRecords]
                  Resource: "*"
                - !Ref AWS::NoValue

  # ---- Use of your own KMS key ----
  # A role may use it only by way of a service that holds something which the role may reach.

  KeyForLogs:
    Type: AWS::IAM::Policy
    Condition: HasKey
    Properties:
      PolicyName: key-for-logs
      Roles:
        - !Ref ReceiverRole
        - !Ref RotationRole
        - !Ref RouterRole
        - !Ref DispatcherRole
        - !Ref UnparkRole
        - !Ref RedeliveryRole
        - !If [HasTenants, !Ref TenantRole, !Ref AWS::NoValue]
        - !If [HasConsumer, !Ref ConsumerRole, !Ref AWS::NoValue]
      PolicyDocument:
        Version: "2012-10-17"
        Statement:
          - Effect: Allow
            Action: [kms:Decrypt, kms:DescribeKey, kms:Encrypt, kms:GenerateDataKey]
            Resource: !Ref KmsKeyArn
            Condition: { StringLike: { kms:ViaService: ["logs.*.amazonaws.com"] } }

  KeyForTables: # reading and writing alike
    Type: AWS::IAM::Policy
    Condition: HasKey
    Properties:
      PolicyName: key-for-tables
      Roles:
        - !Ref ReceiverRole
        - !Ref RotationRole
        - !Ref RouterRole
        - !Ref DispatcherRole
        - !Ref UnparkRole
        - !Ref RedeliveryRole
        - !If [HasConsumer, !Ref ConsumerRole, !Ref AWS::NoValue]
      PolicyDocument:
        Version: "2012-10-17"
        Statement:
          - Effect: Allow
            Action: kms:Decrypt
            Resource: !Ref KmsKeyArn
            Condition: { StringLike: { kms:ViaService: ["dynamodb.*.amazonaws.com"] } }

  KeyForQueues: # a sender needs both
    Type: AWS::IAM::Policy
    Condition: HasKey
    Properties:
      PolicyName: key-for-queues
      Roles:
        - !Ref ReceiverRole
        - !Ref RouterRole
        - !Ref DispatcherRole
        - !Ref UnparkRole
      PolicyDocument:
        Version: "2012-10-17"
        Statement:
          - Effect: Allow
            Action: [kms:Decrypt, kms:GenerateDataKey]
            Resource: !Ref KmsKeyArn
            Condition: { StringLike: { kms:ViaService: ["sqs.*.amazonaws.com"] } }

  KeyForBucket:
    Type: AWS::IAM::Policy
    Condition: HasKey
    Properties:
      PolicyName: key-for-bucket
      Roles: [!Ref ReceiverRole, !Ref RouterRole, !Ref UnparkRole]
      PolicyDocument:
        Version: "2012-10-17"
        Statement:
          - Effect: Allow
            Action: [kms:Decrypt, kms:GenerateDataKey]
            Resource: !Ref KmsKeyArn
            Condition: { StringLike: { kms:ViaService: ["s3.*.amazonaws.com"] } }

  KeyForReadingSecrets:
    Type: AWS::IAM::Policy
    Condition: HasKey
    Properties:
      PolicyName: key-for-reading-secrets
      Roles: [!Ref ReceiverRole, !Ref RouterRole, !Ref RedeliveryRole]
      PolicyDocument:
        Version: "2012-10-17"
        Statement:
          - Effect: Allow
            Action: kms:Decrypt
            Resource: !Ref KmsKeyArn
            Condition: { StringLike: { kms:ViaService: ["secretsmanager.*.amazonaws.com"] } }

  KeyForRotation:
    Type: AWS::IAM::Policy
    Condition: HasKey
    Properties:
      PolicyName: key-for-rotation
      Roles: [!Ref RotationRole]
      PolicyDocument:
        Version: "2012-10-17"
        Statement:
          - Effect: Allow
            Action: [kms:Decrypt, kms:GenerateDataKey]
            Resource: !Ref KmsKeyArn
            Condition: { StringLike: { kms:ViaService: ["secretsmanager.*.amazonaws.com", "sns.*.amazonaws.com"] } }

  KeyForConsumer:
    Type: AWS::IAM::Policy
    Condition: HasKeyAndConsumer
    Properties:
      PolicyName: key-for-consumer
      Roles: [!Ref ConsumerRole]
      PolicyDocument:
        Version: "2012-10-17"
        Statement:
          - Effect: Allow
            Action: kms:Decrypt
            Resource: !Ref KmsKeyArn
            Condition: { StringLike: { kms:ViaService: ["sqs.*.amazonaws.com", "s3.*.amazonaws.com"] } }

  # ---- Policies for people ----
  # Never edit a policy's Description: that replaces it, and whoever has it attached loses it.

  # Tells the command line which sources.toml is deployed. Its role allows nothing, not even a log,
  # so whoever may invoke it can change nothing by that.
  DescribeFunction:
    Type: AWS::Serverless::Function
    # checkov:skip=CKV_AWS_115:reserving concurrency fails the deploy in a new account
    # checkov:skip=CKV_AWS_116:its caller is told of a failure
    # checkov:skip=CKV_AWS_117:it reaches nothing private
    # checkov:skip=CKV_AWS_173:its variables hold names, and no secret
    Properties:
      CodeUri: functions/describe
      Handler: describe.handler
      MemorySize: 256
      Timeout: 15
      Role: !GetAtt DescribeRole.Arn

  DescribeRole:
    Type: AWS::IAM::Role
    Properties:
      PermissionsBoundary: !If [HasBoundary, !Ref PermissionsBoundaryArn, !Ref AWS::NoValue]
      AssumeRolePolicyDocument:
        Version: "2012-10-17"
        Statement:
          - { Effect: Allow, Action: sts:AssumeRole, Principal: { Service: lambda.amazonaws.com } }

  ViewerPolicy:
    Type: AWS::IAM::ManagedPolicy
    Properties:
      Description: Look at a hookgate stack and its deliveries. Read no secret, and change nothing.
      PolicyDocument:
        Version: "2012-10-17"
        Statement:
          - Effect: Allow
            Action: cloudformation:DescribeStacks
            Resource: !Sub arn:${AWS::Partition}:cloudformation:${AWS::Region}:${AWS::AccountId}:stack/${AWS::StackName}/*
          - { Effect: Allow, Action: lambda:InvokeFunction, Resource: !GetAtt DescribeFunction.Arn }
          - Effect: Allow # whether it is set, and not its value
            Action: secretsmanager:DescribeSecret
            Resource: !Sub arn:${AWS::Partition}:secretsmanager:${AWS::Region}:${AWS::AccountId}:secret:hookgate/${AWS::StackName}/*
          - Effect: Allow # not the whole table, which holds tokens that senders offer at set-up
            Action: dynamodb:GetItem
            Resource: !GetAtt Table.Arn
            Condition:
              ForAllValues:StringLike:
                dynamodb:LeadingKeys: ["version#*", "last-delivery#*"]
          - Effect: Allow
            Action: [dynamodb:GetItem, dynamodb:BatchGetItem, dynamodb:Query]
            Resource: [!GetAtt RouteTable.Arn, !Sub "${RouteTable.Arn}/index/*"]
          - Effect: Allow
            Action: [s3:ListBucket, s3:GetObject]
            Resource: [!GetAtt Bucket.Arn, !Sub "${Bucket.Arn}/*"]
          - Effect: Allow
            Action: sqs:GetQueueAttributes
            Resource:
              - !GetAtt Queue.Arn
              - !GetAtt DeadLetterQueue.Arn
              - !GetAtt RoutingQueue.Arn
              - !GetAtt SlowRoutingQueue.Arn
              - !GetAtt RouteDeadLetterQueue.Arn
          - Effect: Allow
            Action: logs:FilterLogEvents
            Resource: [!GetAtt ReceiverLogs.Arn, !GetAtt RouterLogs.Arn]
          - !If
            - HasKey
            - Effect: Allow
              Action: kms:Decrypt
              Resource: !Ref KmsKeyArn
              Condition:
                StringLike:
                  kms:ViaService: ["dynamodb.*.amazonaws.com", "logs.*.amazonaws.com", "s3.*.amazonaws.com"]
            - !Ref AWS::NoValue

  OperatorPolicy:
    Type: AWS::IAM::ManagedPolicy
    Properties:
      Description: Use every hookgate command on one stack. This reads and changes its secrets.
      PolicyDocument:
        Version: "2012-10-17"
        Statement:
          - Effect: Allow
            Action: [cloudformation:DescribeStacks, cloudformation:ListStackResources]
            Resource: !Sub arn:${AWS::Partition}:cloudformation:${AWS::Region}:${AWS::AccountId}:stack/${AWS::StackName}/*
          - Effect: Allow
            Action: lambda:InvokeFunction
            Resource:
              - !GetAtt DescribeFunction.Arn
              - !GetAtt RotationFunction.Arn
              - !GetAtt RouterFunction.Arn
              - !GetAtt BacklogFunction.Arn
              - !If [HasTenants, !GetAtt TenantFunction.Arn, !Ref AWS::NoValue]
          - Effect: Allow
            Action:
              - secretsmanager:DescribeSecret
              - secretsmanager:GetSecretValue
              - secretsmanager:CreateSecret
              - secretsmanager:PutSecretValue
              - secretsmanager:UpdateSecretVersionStage
              - secretsmanager:RotateSecret
              - secretsmanager:CancelRotateSecret
            Resource:
              - !Sub arn:${AWS::Partition}:secretsmanager:${AWS::Region}:${AWS::AccountId}:secret:hookgate/${AWS::StackName}/*
              - !Sub arn:${AWS::Partition}:secretsmanager:${AWS::Region}:${AWS::AccountId}:secret:hookgate/${AWS::StackName}.routes/*
              - !Sub arn:${AWS::Partition}:secretsmanager:${AWS::Region}:${AWS::AccountId}:secret:hookgate/${AWS::StackName}.tokens/*
          - Effect: Allow
            Action:
              - dynamodb:DescribeTable
              - dynamodb:GetItem
              - dynamodb:BatchGetItem
              - dynamodb:Query
              - dynamodb:Scan
              - dynamodb:PutItem
              - dynamodb:UpdateItem
              - dynamodb:DeleteItem
            Resource: [!GetAtt Table.Arn, !GetAtt RouteTable.Arn, !Sub "${RouteTable.Arn}/index/*"]
          - Effect: Allow
            Action: [s3:ListBucket, s3:GetObject, s3:PutObject, s3:DeleteObject]
            Resource: [!GetAtt Bucket.Arn, !Sub "${Bucket.Arn}/*"]
          - Effect: Allow
            Action:
              - sqs:GetQueueAttributes
              - sqs:SendMessage
              - sqs:ReceiveMessage
              - sqs:DeleteMessage
              - sqs:ChangeMessageVisibility
            Resource:
              - !GetAtt Queue.Arn
              - !GetAtt DeadLetterQueue.Arn
              - !GetAtt RoutingQueue.Arn
              - !GetAtt SlowRoutingQueue.Arn
              - !GetAtt RouteDeadLetterQueue.Arn
              - !GetAtt ArchiveQueue.Arn
          - Effect: Allow
            Action: logs:FilterLogEvents
            Resource: [!GetAtt ReceiverLogs.Arn, !GetAtt RouterLogs.Arn]
          - Effect: Allow
            Action: lambda:GetFunctionConcurrency
            Resource: !GetAtt ReceiverFunction.Arn
          - { Effect: Allow, Action: sns:ListSubscriptionsByTopic, Resource: !Ref Topic }
          - Effect: Allow # for doctor; they only read, and most cannot be limited to a resource
            Action:
              - cloudwatch:DescribeAlarms
              - cloudwatch:GetMetricStatistics
              - lambda:GetAccountSettings
              - lambda:ListEventSourceMappings
            Resource: "*"
          - !If
            - HasKey
            - Effect: Allow
              Action: [kms:Decrypt, kms:GenerateDataKey]
              Resource: !Ref KmsKeyArn
              Condition:
                StringLike:
                  kms:ViaService:
                    - dynamodb.*.amazonaws.com
                    - logs.*.amazonaws.com
                    - s3.*.amazonaws.com
                    - secretsmanager.*.amazonaws.com
                    - sqs.*.amazonaws.com
            - !Ref AWS::NoValue

  # ---- Alarms ----

  # Encrypted only with KmsKeyArn, since alarms cannot publish under the AWS-managed key.
  # No message holds a secret.
  Topic:
    Type: AWS::SNS::Topic
    # checkov:skip=CKV_AWS_26:set KmsKeyArn
    Properties:
      KmsMasterKeyId: !If [HasKey, !Ref KmsKeyArn, !Ref AWS::NoValue]

  TopicPolicy:
    Type: AWS::SNS::TopicPolicy
    Properties:
      Topics: [!Ref Topic]
      PolicyDocument:
        Version: "2012-10-17"
        Statement:
          - Sid: Alarms
            Effect: Allow
            Principal: { Service: cloudwatch.amazonaws.com }
            Action: sns:Publish
            Resource: !Ref Topic
            Condition: { StringEquals: { aws:SourceAccount: !Ref AWS::AccountId } }
          - Sid: TlsOnly
            Effect: Deny
            Principal: "*"
            Action: sns:Publish
            Resource: !Ref Topic
            Condition: { Bool: { aws:SecureTransport: "false", aws:PrincipalIsAWSService: "false" } }

  EmailSubscription:
    Type: AWS::SNS::Subscription
    Condition: HasEmail
    Properties:
      TopicArn: !Ref Topic
      Protocol: email
      Endpoint: !Ref AlarmEmail

  ReceiverFailingAlarm:
    Type: AWS::CloudWatch::Alarm
    Properties:
      AlarmDescription: The receiver could not take a delivery. See `hookgate docs alarms`.
      AlarmActions: [!Ref Topic]
      Namespace: hookgate
      MetricName: Unavailable
      Dimensions: [{ Name: service, Value: !Ref AWS::StackName }]
      Statistic: Sum
      Period: 300
      ComparisonOperator: GreaterThanThreshold
      Threshold: 0
      DatapointsToAlarm: 1
      EvaluationPeriods: 1
      TreatMissingData: notBreaching

  # Not the gateway's 5xx metric, which anyone can move by calling a source that has no secret.
  # A reply that the receiver itself gave has no integration error.
  GatewayFailedFilter:
    Type: AWS::Logs::MetricFilter
    Properties:
      LogGroupName: !Ref AccessLogs
      FilterPattern: '{ $.status = "5*" && $.error != "-" }'
      MetricTransformations:
        - MetricNamespace: hookgate
          MetricName: GatewayFailed
          MetricValue: "1"
          Dimensions: [{ Key: service, Value: $.service }]

  ServerErrorsAlarm:
    Type: AWS::CloudWatch::Alarm
    Properties:
      AlarmDescription: The gateway keeps getting no reply from the receiver. See `hookgate docs alarms`.
      AlarmActions: [!Ref Topic]
      Namespace: hookgate
      MetricName: GatewayFailed
      Dimensions: [{ Name: service, Value: !Ref AWS::StackName }]
      Statistic: Sum
      Period: 300
      ComparisonOperator: GreaterThanThreshold
      Threshold: 0
      DatapointsToAlarm: 3 # one burst can straddle two periods
      EvaluationPeriods: 6
      TreatMissingData: notBreaching

  # An HTTP API has no metric of its own for 429s.
  GatewayThrottledFilter:
    Type: AWS::Logs::MetricFilter
    Properties:
      LogGroupName: !Ref AccessLogs
      FilterPattern: '{ $.status = "429" }'
      MetricTransformations:
        - MetricNamespace: hookgate
          MetricName: GatewayThrottled
          MetricValue: "1"
          Dimensions: [{ Key: service, Value: $.service }]

  GatewayThrottlesAlarm:
    Type: AWS::CloudWatch::Alarm
    Properties:
      AlarmDescription: The gateway keeps answering 429. See `hookgate docs alarms`.
      AlarmActions: [!Ref Topic]
      Namespace: hookgate
      MetricName: GatewayThrottled
      Dimensions: [{ Name: service, Value: !Ref AWS::StackName }]
      Statistic: Sum
      Period: 300
      ComparisonOperator: GreaterThanThreshold
      Threshold: 0
      DatapointsToAlarm: 3
      EvaluationPeriods: 6
      TreatMissingData: notBreaching

  ReceiverThrottlesAlarm:
    Type: AWS::CloudWatch::Alarm
    Properties:
      AlarmDescription: Lambda keeps running out of concurrency. See `hookgate docs alarms`.
      AlarmActions: [!Ref Topic]
      Namespace: AWS/Lambda
      MetricName: Throttles
      Dimensions: [{ Name: FunctionName, Value: !Ref ReceiverFunction }]
      Statistic: Sum
      Period: 300
      ComparisonOperator: GreaterThanThreshold
      Threshold: 0
      DatapointsToAlarm: 3
      EvaluationPeriods: 6
      TreatMissingData: notBreaching

  SourceRejectingAlarm:
    Type: AWS::CloudWatch::Alarm
    Properties:
      AlarmDescription: A source keeps rejecting deliveries and accepts none. See `hookgate docs alarms`.
      AlarmActions: [!Ref Topic]
      Metrics:
        # A query, because the template does not know the sources. Each is judged by itself.
        - Id: sources
          Expression: !Sub SELECT MIN(TurnedAway) FROM SCHEMA("hookgate", "service", "source") WHERE "service" = '${AWS::StackName}' GROUP BY "source" ORDER BY MAX() DESC
          Period: 900
          ReturnData: true
      ComparisonOperator: GreaterThanThreshold
      Threshold: 0
      DatapointsToAlarm: 3
      EvaluationPeriods: 8
      TreatMissingData: notBreaching

  SourceQuietAlarm:
    Type: AWS::CloudWatch::Alarm
    Properties:
      AlarmDescription: A source has had no delivery for expect_every_seconds. See `hookgate docs alarms`.
      AlarmActions: [!Ref Topic]
      Metrics:
        - Id: sources
          Expression: !Sub SELECT MAX(SourceQuiet) FROM SCHEMA("hookgate", "service", "source") WHERE "service" = '${AWS::StackName}' GROUP BY "source" ORDER BY MAX() DESC
          Period: 900
          ReturnData: true
      ComparisonOperator: GreaterThanThreshold
      Threshold: 0
      EvaluationPeriods: 1
      TreatMissingData: notBreaching

  QuietCheckFailingAlarm:
    Type: AWS::CloudWatch::Alarm
    Properties:
      AlarmDescription: The check for quiet sources keeps failing. See `hookgate docs alarms`.
      AlarmActions: [!Ref Topic]
      Namespace: hookgate
      MetricName: QuietCheckFailed
      Dimensions: [{ Name: service, Value: !Ref AWS::StackName }]
      Statistic: Sum
      Period: 900
      ComparisonOperator: GreaterThanThreshold
      Threshold: 0
      EvaluationPeriods: 4
      TreatMissingData: notBreaching

  DedupFailingOpenAlarm:
    Type: AWS::CloudWatch::Alarm
    Properties:
      AlarmDescription: DynamoDB is failing, so repeats may be queued. See `hookgate docs alarms`.
      AlarmActions: [!Ref Topic]
      Namespace: hookgate
      MetricName: DedupFailedOpen
      Dimensions: [{ Name: service, Value: !Ref AWS::StackName }]
      Statistic: Sum
      Period: 300
      ComparisonOperator: GreaterThanThreshold
      Threshold: 0
      DatapointsToAlarm: 2
      EvaluationPeriods: 3
      TreatMissingData: notBreaching

  ParkedAlarm:
    Type: AWS::CloudWatch::Alarm
    Properties:
      AlarmDescription: A delivery has been parked in S3 for over five minutes. See `hookgate docs alarms`.
      AlarmActions: [!Ref Topic]
      Namespace: hookgate
      MetricName: ParkedAgeSeconds
      Dimensions: [{ Name: service, Value: !Ref AWS::StackName }]
      Statistic: Maximum
      Period: 300
      ComparisonOperator: GreaterThanThreshold
      Threshold: 300
      DatapointsToAlarm: 1
      EvaluationPeriods: 1
      TreatMissingData: notBreaching

  UnparkFailingAlarm:
    Type: AWS::CloudWatch::Alarm
    Properties:
      AlarmDescription: The function that moves parked deliveries keeps failing. See `hookgate docs alarms`.
      AlarmActions: [!Ref Topic]
      Namespace: AWS/Lambda
      MetricName: Errors
      Dimensions: [{ Name: FunctionName, Value: !Ref UnparkFunction }]
      Statistic: Sum
      Period: 300
      ComparisonOperator: GreaterThanThreshold
      Threshold: 0
      DatapointsToAlarm: 2
      EvaluationPeriods: 2
      TreatMissingData: notBreaching

  RedeliveryFailedAlarm:
    Type: AWS::CloudWatch::Alarm
    Properties:
      AlarmDescription: GitHub could not be made to send a delivery again. See `hookgate docs alarms`.
      AlarmActions: [!Ref Topic]
      Namespace: hookgate
      MetricName: RedeliveryFailed
      Dimensions: [{ Name: service, Value: !Ref AWS::StackName }]
      Statistic: Sum
      Period: 900
      ComparisonOperator: GreaterThanThreshold
      Threshold: 0
      DatapointsToAlarm: 1
      EvaluationPeriods: 1
      TreatMissingData: notBreaching

  RedeliveryErrorsAlarm:
    Type: AWS::CloudWatch::Alarm
    Properties:
      AlarmDescription: The function that looks for missing deliveries keeps failing. See `hookgate docs alarms`.
      AlarmActions: [!Ref Topic]
      Namespace: AWS/Lambda
      MetricName: Errors
      Dimensions: [{ Name: FunctionName, Value: !Ref RedeliveryFunction }]
      Statistic: Sum
      Period: 900
      ComparisonOperator: GreaterThanThreshold
      Threshold: 0
      EvaluationPeriods: 3
      TreatMissingData: notBreaching

  ArchiveFailingAlarm:
    Type: AWS::CloudWatch::Alarm
    Properties:
      AlarmDescription: Deliveries were accepted but not archived. See `hookgate docs alarms`.
      AlarmActions: [!Ref Topic]
      Namespace: hookgate
      MetricName: ArchiveFailed
      Dimensions: [{ Name: service, Value: !Ref AWS::StackName }]
      Statistic: Sum
      Period: 300
      ComparisonOperator: GreaterThanThreshold
      Threshold: 0
      DatapointsToAlarm: 1
      EvaluationPeriods: 1
      TreatMissingData: notBreaching

  ArchiveBehindAlarm:
    Type: AWS::CloudWatch::Alarm
    Properties:
      AlarmDescription: A copy has waited over an hour to be archived. See `hookgate docs alarms`.
      AlarmActions: [!Ref Topic]
      Namespace: AWS/SQS
      MetricName: ApproximateAgeOfOldestMessage
      Dimensions: [{ Name: QueueName, Value: !GetAtt ArchiveQueue.QueueName }]
      Statistic: Maximum
      Period: 300
      ComparisonOperator: GreaterThanThreshold
      Threshold: 3600
      EvaluationPeriods: 1
      TreatMissingData: notBreaching

  RouteDeadLettersAlarm:
    Type: AWS::CloudWatch::Alarm
    Properties:
      AlarmDescription: A route failed for three days. See `hookgate docs alarms`.
      AlarmActions: [!Ref Topic]
      Namespace: AWS/SQS
      MetricName: ApproximateNumberOfMessagesVisible
      Dimensions: [{ Name: QueueName, Value: !GetAtt RouteDeadLetterQueue.QueueName }]
      Statistic: Maximum
      Period: 300
      ComparisonOperator: GreaterThanThreshold
      Threshold: 0
      DatapointsToAlarm: 1
      EvaluationPeriods: 1
      TreatMissingData: ignore

  RouteFailingAlarm:
    Type: AWS::CloudWatch::Alarm
    Properties:
      AlarmDescription: A route has been failing for hours. See `hookgate docs alarms`.
      AlarmActions: [!Ref Topic]
      Namespace: hookgate
      MetricName: RouteFailed
      Dimensions: [{ Name: service, Value: !Ref AWS::StackName }]
      Statistic: Sum
      Period: 3600
      ComparisonOperator: GreaterThanThreshold
      Threshold: 0
      DatapointsToAlarm: 3
      EvaluationPeriods: 4
      TreatMissingData: notBreaching

  BacklogLateAlarm:
    Type: AWS::CloudWatch::Alarm
    Properties:
      AlarmDescription: A route has been down for an hour, or its backlog is an hour behind. See `hookgate docs alarms`.
      AlarmActions: [!Ref Topic]
      Namespace: hookgate
      MetricName: BacklogLateSeconds
      Dimensions: [{ Name: service, Value: !Ref AWS::StackName }]
      Statistic: Maximum
      Period: 300
      ComparisonOperator: GreaterThanThreshold
      Threshold: 3600
      EvaluationPeriods: 1
      TreatMissingData: notBreaching

  RouterErrorsAlarm:
    Type: AWS::CloudWatch::Alarm
    Properties:
      AlarmDescription: The router keeps crashing or timing out. See `hookgate docs alarms`.
      AlarmActions: [!Ref Topic]
      Namespace: AWS/Lambda
      MetricName: Errors
      Dimensions: [{ Name: FunctionName, Value: !Ref RouterFunction }]
      Statistic: Sum
      Period: 300
      ComparisonOperator: GreaterThanThreshold
      Threshold: 0
      DatapointsToAlarm: 2
      EvaluationPeriods: 3
      TreatMissingData: notBreaching

  BacklogErrorsAlarm:
    Type: AWS::CloudWatch::Alarm
    Properties:
      AlarmDescription: The dispatcher of routes' backlogs keeps failing. See `hookgate docs alarms`.
      AlarmActions: [!Ref Topic]
      Namespace: AWS/Lambda
      MetricName: Errors
      Dimensions: [{ Name: FunctionName, Value: !Ref BacklogFunction }]
      Statistic: Sum
      Period: 300
      ComparisonOperator: GreaterThanThreshold
      Threshold: 0
      DatapointsToAlarm: 2
      EvaluationPeriods: 3
      TreatMissingData: notBreaching

  RoutingQueueUnreadAlarm:
    Type: AWS::CloudWatch::Alarm
    Properties:
      AlarmDescription: A delivery has waited 15 minutes for the router. See `hookgate docs alarms`.
      AlarmActions: [!Ref Topic]
      Namespace: AWS/SQS
      MetricName: ApproximateAgeOfOldestMessage
      Dimensions: [{ Name: QueueName, Value: !GetAtt RoutingQueue.QueueName }]
      Statistic: Maximum
      Period: 300
      ComparisonOperator: GreaterThanThreshold
      Threshold: 900
      EvaluationPeriods: 1
      TreatMissingData: notBreaching

  OldMessagesAlarm:
    Type: AWS::CloudWatch::Alarm
    Properties:
      AlarmDescription: A message has waited over an hour for a consumer. See `hookgate docs alarms`.
      AlarmActions: [!Ref Topic]
      Namespace: AWS/SQS
      MetricName: ApproximateAgeOfOldestMessage
      Dimensions: [{ Name: QueueName, Value: !GetAtt Queue.QueueName }]
      Statistic: Maximum
      Period: 300
      ComparisonOperator: GreaterThanThreshold
      Threshold: 3600
      EvaluationPeriods: 1
      TreatMissingData: notBreaching

  DeadLettersAlarm:
    Type: AWS::CloudWatch::Alarm
    Properties:
      AlarmDescription: The consumer gave up on a message. See `hookgate docs alarms`.
      AlarmActions: [!Ref Topic]
      Namespace: AWS/SQS
      MetricName: ApproximateNumberOfMessagesVisible
      Dimensions: [{ Name: QueueName, Value: !GetAtt DeadLetterQueue.QueueName }]
      Statistic: Maximum
      Period: 300
      ComparisonOperator: GreaterThanThreshold
      Threshold: 0
      EvaluationPeriods: 1
      TreatMissingData: ignore

  # Not Lambda's Errors metric: a step that is only waiting for proof fails too.
  RotationFailedAlarm:
    Type: AWS::CloudWatch::Alarm
    Properties:
      AlarmDescription: A rotation step failed; the current secret stands. See `hookgate docs alarms`.
      AlarmActions: [!Ref Topic]
      Namespace: hookgate
      MetricName: RotationFailed
      Dimensions: [{ Name: service, Value: !Ref AWS::StackName }]
      Statistic: Sum
      Period: 900
      ComparisonOperator: GreaterThanThreshold
      Threshold: 0
      EvaluationPeriods: 1
      TreatMissingData: notBreaching

  RotationStuckAlarm:
    Type: AWS::CloudWatch::Alarm
    Properties:
      AlarmDescription: A new secret has gone unused for three days. See `hookgate docs alarms`.
      AlarmActions: [!Ref Topic]
      Namespace: hookgate
      MetricName: RotationWaitSeconds
      Dimensions: [{ Name: service, Value: !Ref AWS::StackName }]
      Statistic: Maximum
      Period: 900
      ComparisonOperator: GreaterThanThreshold
      Threshold: 259200
      EvaluationPeriods: 1
      TreatMissingData: notBreaching

  Dashboard:
    Type: AWS::CloudWatch::Dashboard
    Properties:
      DashboardBody: !Sub |
        {"widgets": [
          {"type": "metric", "width": 12, "height": 6, "properties": {
            "title": "Outcomes", "region": "${AWS::Region}", "stat": "Sum", "metrics": [
              ["hookgate", "Queued", "service", "${AWS::StackName}"],
              ["hookgate", "Parked", "service", "${AWS::StackName}"],
              ["hookgate", "Duplicate", "service", "${AWS::StackName}"],
              ["hookgate", "Filtered", "service", "${AWS::StackName}"],
              ["hookgate", "Rejected", "service", "${AWS::StackName}"],
              ["hookgate", "SecretNotSet", "service", "${AWS::StackName}"],
              ["AWS/ApiGateway", "4xx", "ApiId", "${Api}", {"label": "4xx, strangers included"}]]}},
          {"type": "metric", "width": 12, "height": 6, "properties": {
            "title": "Share turned away, by source", "region": "${AWS::Region}", "metrics": [
              [{"id": "sources", "expression": "SEARCH('{hookgate,service,source} MetricName=\"TurnedAway\" service=\"${AWS::StackName}\"', 'Average', 300)"}]]}},
          {"type": "metric", "width": 12, "height": 6, "properties": {
            "title": "Faults", "region": "${AWS::Region}", "stat": "Sum", "metrics": [
              ["AWS/ApiGateway", "5xx", "ApiId", "${Api}"],
              ["AWS/Lambda", "Throttles", "FunctionName", "${ReceiverFunction}"],
              ["hookgate", "GatewayFailed", "service", "${AWS::StackName}"],
              ["hookgate", "GatewayThrottled", "service", "${AWS::StackName}"],
              ["hookgate", "SendFailed", "service", "${AWS::StackName}"],
              ["hookgate", "DedupFailedOpen", "service", "${AWS::StackName}"],
              ["hookgate", "CommitFailed", "service", "${AWS::StackName}"],
              ["hookgate", "SecretsFailed", "service", "${AWS::StackName}"]]}},
          {"type": "metric", "width": 12, "height": 6, "properties": {
            "title": "Latency", "region": "${AWS::Region}", "metrics": [
              ["AWS/ApiGateway", "Latency", "ApiId", "${Api}", {"stat": "p50"}],
              ["AWS/ApiGateway", "Latency", "ApiId", "${Api}", {"stat": "p99"}]]}},
          {"type": "metric", "width": 12, "height": 6, "properties": {
            "title": "Queues", "region": "${AWS::Region}", "stat": "Maximum", "metrics": [
              ["AWS/SQS", "ApproximateNumberOfMessagesVisible", "QueueName", "${Queue.QueueName}", {"label": "waiting"}],
              ["AWS/SQS", "ApproximateNumberOfMessagesVisible", "QueueName", "${DeadLetterQueue.QueueName}", {"label": "dead letters"}],
              ["AWS/SQS", "ApproximateAgeOfOldestMessage", "QueueName", "${Queue.QueueName}", {"label": "oldest, s", "yAxis": "right"}]]}},
          {"type": "metric", "width": 12, "height": 6, "properties": {
            "title": "Routes", "region": "${AWS::Region}", "stat": "Sum", "metrics": [
              ["hookgate", "Routed", "service", "${AWS::StackName}"],
              ["hookgate", "RouteFailed", "service", "${AWS::StackName}"],
              ["hookgate", "RouteDeadLettered", "service", "${AWS::StackName}"]]}},
          {"type": "metric", "width": 12, "height": 6, "properties": {
            "title": "Recovery", "region": "${AWS::Region}", "stat": "Sum", "metrics": [
              ["hookgate", "Parked", "service", "${AWS::StackName}"],
              ["hookgate", "Unparked", "service", "${AWS::StackName}"],
              ["hookgate", "Redelivered", "service", "${AWS::StackName}"],
              ["hookgate", "ParkedAgeSeconds", "service", "${AWS::StackName}", {"stat": "Maximum", "yAxis": "right"}]]}},
          {"type": "metric", "width": 12, "height": 6, "properties": {
            "title": "Rotation", "region": "${AWS::Region}", "stat": "Sum", "metrics": [
              ["hookgate", "Rotated", "service", "${AWS::StackName}"],
              ["hookgate", "RotationFailed", "service", "${AWS::StackName}"],
              ["hookgate", "PreviousSecretUsed", "service", "${AWS::StackName}"],
              ["hookgate", "RotationWaitSeconds", "service", "${AWS::StackName}", {"stat": "Maximum", "yAxis": "right"}]]}}
        ]}

Outputs:
  GitHubWebhookUrl:
    Description: Paste this into GitHub as the payload URL.
    Value: !If
      - HasDomain
      - !Sub https://${DomainName}/webhooks/github
      - !Sub ${Api.ApiEndpoint}/webhooks/github
  GitHubSecretCommand:
    Description: Prints the secret to paste beside it.
    Value: !Sub aws secretsmanager get-secret-value --region ${AWS::Region} --secret-id hookgate/${AWS::StackName}/github --query SecretString --output text
  WebhookBaseUrl:
    Description: Add a source's name to get its URL.
    Value: !If [HasDomain, !Sub "https://${DomainName}/webhooks/", !Sub "${Api.ApiEndpoint}/webhooks/"]
  DomainTarget:
    Condition: HasDomain
    Description: Point the custom domain's DNS record here.
    Value: !GetAtt Domain.RegionalDomainName
  SecretPrefix:
    Description: Add a source's name to get its secret's name.
    Value: !Sub hookgate/${AWS::StackName}/
  Version:
    Description: The version of hookgate that is deployed.
    Value: 0.3.0
  QueueUrl:
    Description: The main queue, which your consumer reads.
    Value: !Ref Queue
  QueueArn:
    Description: The main queue, for your consumer's trigger and permissions.
    Value: !GetAtt Queue.Arn
  DeadLetterQueueUrl:
    Description: Messages that your consumer failed five times.
    Value: !Ref DeadLetterQueue
  BucketName:
    Description: Holds large bodies, the archive, parked deliveries and backlogs.
    Value: !Ref Bucket
  TableName:
    Description: Remembers deliveries, to drop their repeats.
    Value: !Ref Table
  TopicArn:
    Description: Gets alarms and rotation notices. Subscribe to it.
    Value: !Ref Topic
  VerifierLayerArn:
    Description: Attach this to your own functions to import hookgate.
    Value: !Ref VerifierLayer
  ApiId:
    Description: The HTTP API in API Gateway.
    Value: !Ref Api
  ReceiverLogGroup:
    Description: Has a line for each request.
    Value: !Ref ReceiverLogs
  RotationFunctionArn:
    Description: Changes secrets.
    Value: !GetAtt RotationFunction.Arn
  UnparkFunctionArn:
    Description: Runs every minute, and takes up whatever had to wait.
    Value: !GetAtt UnparkFunction.Arn
  RedeliveryFunctionArn:
    Description: Looks for quiet sources, and asks GitHub to send again.
    Value: !GetAtt RedeliveryFunction.Arn
  RoutingQueueUrl:
    Description: Deliveries on their way to the router.
    Value: !Ref RoutingQueue
  SlowRoutingQueueUrl:
    Description: Tells the router which part of a backlog to send.
    Value: !Ref SlowRoutingQueue
  RouteDeadLetterQueueUrl:
    Description: Deliveries on which a route gave up.
    Value: !Ref RouteDeadLetterQueue
  RouteTableName:
    Description: Holds each delivery's attempts, and each route's state.
    Value: !Ref RouteTable
  RouterFunctionArn:
    Description: Makes every route's attempts.
    Value: !GetAtt RouterFunction.Arn
  BacklogFunctionArn:
    Description: The dispatcher, which hands routes' backlogs to the router.
    Value: !GetAtt BacklogFunction.Arn
  RouterLogGroup:
    Description: Has a line for each of a route's attempts.
    Value: !Ref RouterLogs
  ArchiveQueueUrl:
    Description: Copies that wait to be archived.
    Value: !Ref ArchiveQueue
  EventBusName:
    Description: Gets the deliveries of routes with to = "bus".
    Value: !Ref EventBus
  RouterRoleArn:
    Description: The role that another account's queue or key must allow, for a route to reach it.
    Value: !GetAtt RouterRole.Arn
  DescribeFunctionArn:
    Description: Tells the command line which sources.toml is deployed.
    Value: !GetAtt DescribeFunction.Arn
  ViewerPolicyArn:
    Description: Attach this to people who may look at deliveries, and change nothing.
    Value: !Ref ViewerPolicy
  OperatorPolicyArn:
    Description: Attach this to people who may use every hookgate command.
    Value: !Ref OperatorPolicy
  TenantFunctionArn:
    Condition: HasTenants
    Description: Your app invokes this to add, change and remove tenants.
    Value: !GetAtt TenantFunction.Arn
  TenantTableName:
    Condition: HasTenants
    Description: Holds the tenants' secrets.
    Value: !Ref TenantTable
