//! Signing with a secp256k1 key in AWS KMS, through two calls of its JSON API: `GetPublicKey` and
//! `Sign`.
//!
//! `alloy-signer-aws` would be less code here, but with weaker guarantees. It logs the errors of
//! KMS whole, though their messages can echo a request's signature and token. It also needs the AWS
//! SDK, which would be a second way of finding credentials beside that of `object_store`. This
//! module borrows the credentials and the request signing of `object_store`, which the worker
//! already uses for S3.

use std::time::Duration;

use alloy::{
    primitives::{Address, B256, Signature, hex},
    signers::k256::ecdsa,
};
use base64::{Engine, prelude::BASE64_STANDARD};
use object_store::{
    RetryConfig,
    aws::{AmazonS3ConfigKey, AwsAuthorizer, AwsCredentialProvider},
    client::HttpRequest,
};
use reqwest::{Method, header::HeaderValue, redirect};
use serde_json::{Value, json};
use url::Url;

use super::Error;
use crate::{
    chain::aws,
    config::{Env, KmsKey},
    domain::text,
};

/// The time limit for a call to KMS, and for getting credentials. It is short because KMS answers
/// in milliseconds, and the account's other transactions wait meanwhile.
const TIMEOUT: Duration = Duration::from_secs(10);
/// The DER that comes before the two coordinates of a public key on secp256k1.
const SECP256K1: [u8; 24] = hex!("3056301006072a8648ce3d020106052b8104000a03420004");

/// A key in AWS KMS, with the Ethereum address that it controls.
pub struct KmsSigner {
    pub address: Address,
    client: KmsClient,
}

impl KmsSigner {
    /// Fetches the public key to learn its address, and blocks until KMS has answered.
    pub fn open(location: &KmsKey, env: &Env) -> Result<Self, Error> {
        // The caller may be inside a runtime, so the request runs on a thread with a runtime of its
        // own. Its connections end with that runtime, so the signer gets a new client.
        let ask = || {
            let runtime = tokio::runtime::Builder::new_current_thread()
                .enable_all()
                .build();
            let runtime = runtime.map_err(|cause| cause.to_string())?;
            let client = KmsClient::new(location, env)?;
            runtime.block_on(client.call(
                "GetPublicKey",
                json!({"KeyId": location.id}),
                "PublicKey",
            ))
        };
        let der = std::thread::scope(|scope| scope.spawn(ask).join())
            .map_err(|_| "KMS could not be asked; try again")??;
        let point = der
            .strip_prefix(&SECP256K1)
            .filter(|point| point.len() == 64);
        let point = point.ok_or(
            "the key is not on Ethereum's curve; create one with the spec ECC_SECG_P256K1",
        )?;
        Ok(Self {
            address: Address::from_raw_public_key(point),
            client: KmsClient::new(location, env)?,
        })
    }

    /// Has KMS sign a hash, and checks that the signature recovers to the key's address.
    pub async fn sign(&self, hash: &B256) -> Result<Signature, Error> {
        let request = json!({
            "KeyId": self.client.key,
            "Message": BASE64_STANDARD.encode(hash),
            "MessageType": "DIGEST",
            "SigningAlgorithm": "ECDSA_SHA_256",
        });
        let der = self.client.call("Sign", request, "Signature").await?;
        let signature = ecdsa::Signature::from_der(&der)
            .map_err(|_| "KMS gave a malformed signature; check `endpoint`")?;
        // KMS gives either the high or the low `s`, and no recovery id. Ethereum takes only the low
        // `s`.
        let signature = signature.normalize_s().unwrap_or(signature).to_bytes();
        [false, true]
            .map(|parity| Signature::from_bytes_and_parity(&signature, parity))
            .into_iter()
            .find(|signature| {
                signature
                    .recover_address_from_prehash(hash)
                    .is_ok_and(|signer| signer == self.address)
            })
            .ok_or_else(|| {
                format!(
                    "KMS gave a signature that does not recover to {:#x}; if the alias now names another key, start again",
                    self.address
                )
                .into()
            })
    }
}

/// A client of the KMS API for one key.
struct KmsClient {
    key: String,
    region: String,
    url: Url,
    credentials: AwsCredentialProvider,
    http: reqwest::Client,
}

impl KmsClient {
    fn new(key: &KmsKey, env: &Env) -> Result<Self, Error> {
        let KmsKey {
            id,
            region,
            endpoint,
        } = key;
        if aws::is_anonymous(env) {
            return Err(
                "there are no AWS credentials; set AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY"
                    .into(),
            );
        }
        let builder = aws::builder(env);
        let of_arn = || Some(id.strip_prefix("arn:")?.split(':').nth(2)?.to_owned());
        let region = region
            .clone()
            .or_else(of_arn)
            .or_else(|| builder.get_config_value(&AmazonS3ConfigKey::Region));
        let is_name = |name: &String| {
            !name.is_empty() && name.chars().all(|c| c.is_ascii_alphanumeric() || c == '-')
        };
        let region = region
            .filter(is_name)
            .ok_or("give a `region` such as eu-west-1, or set AWS_REGION")?;

        let url = endpoint.clone().or_else(|| env.get("AWS_ENDPOINT_URL"));
        let url =
            Url::parse(&url.unwrap_or_else(|| format!("https://kms.{region}.amazonaws.com"))).ok();
        let url = url.filter(|url| matches!(url.scheme(), "http" | "https"));
        let url = url.ok_or("`endpoint` or AWS_ENDPOINT_URL must be an http or https URL")?;

        // `object_store` hands out its chain of credentials only through an S3 store, so one is
        // built. No bucket is ever asked for.
        let retry = RetryConfig {
            max_retries: 0,
            ..RetryConfig::default()
        };
        let store = builder
            .with_region(&region)
            .with_bucket_name("unused")
            .with_retry(retry)
            .build();
        let store = store.map_err(|cause| {
            format!(
                "the AWS settings are wrong: {}; check the AWS_* variables",
                text::root_cause(&cause)
            )
        })?;
        let http = reqwest::Client::builder()
            .timeout(TIMEOUT)
            .redirect(redirect::Policy::none())
            .build();
        Ok(Self {
            key: id.clone(),
            region,
            url,
            credentials: store.credentials().clone(),
            http: http.map_err(unreachable)?,
        })
    }

    /// Calls a KMS action, and returns one field of the answer, decoded from base64.
    async fn call(&self, action: &str, body: Value, field: &str) -> Result<Vec<u8>, Error> {
        let response = self
            .authorized(action, body.to_string())
            .await?
            .send()
            .await
            .map_err(unreachable)?;
        let status = response.status();
        let answer: Value = serde_json::from_slice(&response.bytes().await.map_err(unreachable)?)
            .unwrap_or_default();
        let text = |name| answer.get(name).and_then(Value::as_str);
        if !status.is_success() {
            // Only the error's name is reported, since its message can echo the request's signature
            // and token.
            let name = text("__type")
                .and_then(|name| name.rsplit('#').next())
                .unwrap_or(status.as_str());
            let name: String = name
                .chars()
                .take_while(char::is_ascii_alphanumeric)
                .take(64)
                .collect();
            if status.is_server_error() || name == "ThrottlingException" {
                let problem = format!("KMS fails {action} with {name}; try again later");
                return Err(Error::outage(problem));
            }
            let problem = format!(
                "KMS refuses {action} with {name}; check the key, its region and its policy"
            );
            return Err(problem.into());
        }
        let value = text(field).and_then(|value| BASE64_STANDARD.decode(value).ok());
        value.ok_or_else(|| {
            format!("the answer of KMS to {action} has no {field}; check `endpoint`").into()
        })
    }

    /// Builds the request for an action, signed with AWS Signature Version 4.
    async fn authorized(
        &self,
        action: &str,
        body: String,
    ) -> Result<reqwest::RequestBuilder, Error> {
        let credential = tokio::time::timeout(TIMEOUT, self.credentials.get_credential()).await;
        let credential = credential
            .ok()
            .and_then(Result::ok)
            .ok_or_else(|| Error::outage("no AWS credentials could be obtained; set AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY, or give the machine a role"))?;
        let header = |text: &str| HeaderValue::from_str(text).ok().filter(|_| text.is_ascii());
        // The authorizer panics on a key id or token that cannot be a header's value.
        if credential
            .token
            .iter()
            .chain([&credential.key_id])
            .any(|text| header(text).is_none())
        {
            return Err(
                "the AWS key id or session token holds a stray character; copy it again".into(),
            );
        }

        let mut request = HttpRequest::new(body.clone().into());
        *request.method_mut() = Method::POST;
        *request.uri_mut() = self
            .url
            .as_str()
            .parse()
            .map_err(|_| "the endpoint is not a plain URL; check `endpoint`")?;
        let headers = request.headers_mut();
        headers.insert(
            "content-type",
            HeaderValue::from_static("application/x-amz-json-1.1"),
        );
        headers.insert(
            "x-amz-target",
            header(&format!("TrentService.{action}")).ok_or("no such action")?,
        );
        AwsAuthorizer::new(&credential, "kms", &self.region)
            .try_authorize(&mut request, None)
            .map_err(|cause| {
                format!("the request to KMS cannot be signed: {cause}; check the AWS_* variables")
            })?;
        Ok(self
            .http
            .post(self.url.clone())
            .headers(request.headers().clone())
            .body(body))
    }
}

/// Reports an HTTP failure as an outage, without the URL.
fn unreachable(error: reqwest::Error) -> Error {
    Error::outage(format_args!(
        "KMS cannot be reached: {}; check the network, `region` and `endpoint`",
        text::root_cause(&error.without_url())
    ))
}
