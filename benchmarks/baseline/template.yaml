# Only ever built, for `make bench`.
Transform: AWS::Serverless-2016-10-31
Resources:
  Baseline:
    Type: AWS::Serverless::Function
    Properties:
      CodeUri: .
      Handler: baseline.handler
      Runtime: python3.13
