//! A secp256k1 key in AWS KMS, used through two calls of its JSON API.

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

/// KMS answers in milliseconds, and the account's other transactions wait meanwhile.
const TIMEOUT: Duration = Duration::from_secs(10);
/// The DER that comes before the two coordinates of a public key on secp256k1.
const SECP256K1: [u8; 24] = hex!("3056301006072a8648ce3d020106052b8104000a03420004");

pub struct KmsSigner {
    pub address: Address,
    service: Service,
}

impl KmsSigner {
    pub fn open(location: &KmsKey, env: &Env) -> Result<Self, Error> {
        // The caller may be inside a runtime, so this takes a thread. Its connections end with it, and are not kept.
        let ask = || {
            let runtime = tokio::runtime::Builder::new_current_thread()
                .enable_all()
                .build();
            let runtime = runtime.map_err(|cause| cause.to_string())?;
            let service = Service::new(location, env)?;
            runtime.block_on(service.call(
                "GetPublicKey",
                json!({"KeyId": location.id}),
                "PublicKey",
            ))
        };
        let der = std::thread::scope(|scope| scope.spawn(ask).join())
            .map_err(|_| "KMS could not be asked")??;
        let point = der
            .strip_prefix(&SECP256K1)
            .filter(|point| point.len() == 64);
        let point = point.ok_or(
            "the key is not on Ethereum's curve; create one with the spec ECC_SECG_P256K1",
        )?;
        Ok(Self {
            address: Address::from_raw_public_key(point),
            service: Service::new(location, env)?,
        })
    }

    pub async fn sign(&self, hash: &B256) -> Result<Signature, Error> {
        let request = json!({
            "KeyId": self.service.key,
            "Message": BASE64_STANDARD.encode(hash),
            "MessageType": "DIGEST",
            "SigningAlgorithm": "ECDSA_SHA_256",
        });
        let der = self.service.call("Sign", request, "Signature").await?;
        let signature =
            ecdsa::Signature::from_der(&der).map_err(|_| "KMS gave a malformed signature")?;
        // KMS gives either s and no recovery id. Ethereum takes only the lower s.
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
                    "KMS gave a signature that does not recover to {:#x}",
                    self.address
                )
                .into()
            })
    }
}

struct Service {
    key: String,
    region: String,
    url: Url,
    credentials: AwsCredentialProvider,
    http: reqwest::Client,
}

impl Service {
    fn new(
        KmsKey {
            id,
            region,
            endpoint,
        }: &KmsKey,
        env: &Env,
    ) -> Result<Self, Error> {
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
        let url = url.ok_or("`endpoint` or AWS_ENDPOINT_URL is not an http or https URL")?;

        // Only a store hands out its chain of credentials. No bucket is ever asked for.
        let retry = RetryConfig {
            max_retries: 0,
            ..RetryConfig::default()
        };
        let store = builder
            .with_region(&region)
            .with_bucket_name("unused")
            .with_retry(retry)
            .build();
        let store = store
            .map_err(|cause| format!("the AWS settings are wrong: {}", text::root_cause(&cause)))?;
        let http = reqwest::Client::builder()
            .timeout(TIMEOUT)
            .redirect(redirect::Policy::none())
            .build();
        Ok(Self {
            key: id.clone(),
            region,
            url,
            credentials: store.credentials().clone(),
            http: http.map_err(failed)?,
        })
    }

    /// Returns one binary field of the answer.
    async fn call(&self, action: &str, body: Value, field: &str) -> Result<Vec<u8>, Error> {
        let response = self
            .authorized(action, body.to_string())
            .await?
            .send()
            .await
            .map_err(failed)?;
        let status = response.status();
        let answer: Value =
            serde_json::from_slice(&response.bytes().await.map_err(failed)?).unwrap_or_default();
        let text = |name| answer.get(name).and_then(Value::as_str);
        if !status.is_success() {
            // Only the error's name: its message can echo the request's signature and token.
            let name = text("__type")
                .and_then(|name| name.rsplit('#').next())
                .unwrap_or(status.as_str());
            let name: String = name
                .chars()
                .take_while(char::is_ascii_alphanumeric)
                .take(64)
                .collect();
            return Err(
                match status.is_server_error() || name == "ThrottlingException" {
                    true => Error::outage(format_args!("KMS fails {action} with {name}")),
                    false => format!(
                        "KMS refuses {action} with {name}; check the key, its region and its policy"
                    )
                    .into(),
                },
            );
        }
        let value = text(field).and_then(|value| BASE64_STANDARD.decode(value).ok());
        value.ok_or_else(|| format!("the answer of KMS to {action} has no {field}").into())
    }

    async fn authorized(
        &self,
        action: &str,
        body: String,
    ) -> Result<reqwest::RequestBuilder, Error> {
        let credential = tokio::time::timeout(TIMEOUT, self.credentials.get_credential()).await;
        let credential = credential
            .ok()
            .and_then(Result::ok)
            .ok_or_else(|| Error::outage("no AWS credentials could be obtained"))?;
        let header = |text: &str| HeaderValue::from_str(text).ok().filter(|_| text.is_ascii());
        // The authorizer panics on what cannot be a header.
        if credential
            .token
            .iter()
            .chain([&credential.key_id])
            .any(|text| header(text).is_none())
        {
            return Err("the AWS key id or session token holds a stray character".into());
        }

        let mut request = HttpRequest::new(body.clone().into());
        *request.method_mut() = Method::POST;
        *request.uri_mut() = self
            .url
            .as_str()
            .parse()
            .map_err(|_| "the endpoint is not a plain URL")?;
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
            .map_err(|cause| format!("the request to KMS cannot be signed: {cause}"))?;
        Ok(self
            .http
            .post(self.url.clone())
            .headers(request.headers().clone())
            .body(body))
    }
}

fn failed(error: reqwest::Error) -> Error {
    Error::outage(format_args!(
        "KMS cannot be reached: {}",
        text::root_cause(&error.without_url())
    ))
}
