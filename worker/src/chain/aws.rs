//! Credentials for S3 and KMS, found as AWS's own tools find them, and also in `.env`.

use object_store::aws::AmazonS3Builder;

use crate::config::Env;

/// The AWS variables that may also be set in `.env`.
const VARIABLES: [&str; 8] = [
    "AWS_ACCESS_KEY_ID",
    "AWS_SECRET_ACCESS_KEY",
    "AWS_SESSION_TOKEN",
    "AWS_DEFAULT_REGION",
    "AWS_REGION",
    "AWS_ENDPOINT_URL",
    "AWS_WEB_IDENTITY_TOKEN_FILE",
    "AWS_ROLE_ARN",
];
/// The variables that each point to a source of credentials. With none of them set, credentials can
/// only come from the instance's metadata service.
const OTHER_SOURCES: [&str; 4] = [
    "AWS_ACCESS_KEY_ID",
    "AWS_WEB_IDENTITY_TOKEN_FILE",
    "AWS_CONTAINER_CREDENTIALS_RELATIVE_URI",
    "AWS_CONTAINER_CREDENTIALS_FULL_URI",
];

/// Returns an S3 builder that holds the AWS settings of the environment and of `.env`.
pub fn builder(env: &Env) -> AmazonS3Builder {
    VARIABLES
        .iter()
        .fold(AmazonS3Builder::from_env(), |builder, name| {
            match (name.to_lowercase().parse(), env.get(name)) {
                (Ok(key), Some(value)) => builder.with_config(key, value),
                _ => builder,
            }
        })
}

/// Whether no source of AWS credentials is available: no variable names one, and the metadata
/// service is turned off.
pub fn is_anonymous(env: &Env) -> bool {
    let has_no_metadata = env
        .get("AWS_EC2_METADATA_DISABLED")
        .is_some_and(|value| value.eq_ignore_ascii_case("true"));
    has_no_metadata && OTHER_SOURCES.iter().all(|name| env.get(name).is_none())
}
