//! Runs moto, a mock server for AWS's APIs, on a loopback port.

use std::{
    fs::{self, File},
    process::{Command, Stdio},
    time::{Duration, Instant},
};

use compliance_dvn::devnet::Process;

/// A running moto server.
pub struct Moto {
    pub url: String,
    _process: Process,
}

impl Moto {
    pub async fn start() -> Self {
        let log = tempfile::NamedTempFile::new().unwrap();
        let mut command = Command::new("moto_server");
        command
            .args(["-H", "127.0.0.1", "-p", "0"])
            .stdout(Stdio::null())
            .stderr(File::create(&log).unwrap());
        let process = Process::spawn(&mut command).expect("moto_server must be on the PATH");
        let start = Instant::now();
        loop {
            let said = fs::read_to_string(&log).unwrap();
            if let Some((url, _)) = said
                .split_once("Running on ")
                .and_then(|(_, rest)| rest.split_once('\n'))
            {
                return Self {
                    url: url.trim().to_owned(),
                    _process: process,
                };
            }
            assert!(
                start.elapsed() < Duration::from_secs(90),
                "moto did not start: {said}"
            );
            tokio::time::sleep(Duration::from_millis(50)).await;
        }
    }

    /// Returns the environment variables that point a command at this server, and at no real AWS
    /// service.
    pub fn variables(&self) -> [(&str, &str); 5] {
        [
            ("AWS_ENDPOINT_URL", &self.url),
            ("AWS_REGION", "us-east-1"),
            ("AWS_ACCESS_KEY_ID", "testing"),
            ("AWS_SECRET_ACCESS_KEY", "hunter2"),
            ("AWS_EC2_METADATA_DISABLED", "true"),
        ]
    }

    /// Builds a request to one of moto's services. moto picks the service from the credential's
    /// scope, and checks no signature.
    pub fn request(
        &self,
        method: reqwest::Method,
        service: &str,
        path: &str,
    ) -> reqwest::RequestBuilder {
        let scope = format!(
            "AWS4-HMAC-SHA256 Credential=testing/20260101/us-east-1/{service}/aws4_request"
        );
        reqwest::Client::new()
            .request(method, format!("{}/{path}", self.url))
            .header("authorization", scope)
    }
}
