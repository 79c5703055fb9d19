//! The `--api` option, with which a review command asks a worker in place of opening its database.

use reqwest::StatusCode;

use super::{BadInput, exit::CheckFailed};
use crate::{
    api::{ApiClient, ClientError},
    config::Config,
};

#[derive(clap::Args, Clone, Default)]
pub(super) struct Remote {
    /// Ask the worker at this URL, in place of its database [default: `api.url` in the config]
    #[arg(long, value_name = "URL", global = true)]
    api: Option<String>,
}

impl Remote {
    /// A client of the worker that the flag or the config names, if either names one.
    pub(super) fn client(&self, config: &Config) -> anyhow::Result<Option<ApiClient>> {
        let Some(url) = self.api.clone().or(config.api_url()?) else {
            return Ok(None);
        };
        let url = url::Url::parse(url.trim()).ok();
        let url = url.filter(|url| ["http", "https"].contains(&url.scheme()));
        let url = url.ok_or_else(|| {
            BadInput("the API's URL must start with http:// or https://".to_owned())
        })?;
        Ok(Some(ApiClient::new(url, config.api()?.token)?))
    }
}

/// Gives a failed request the exit code that the same failure has without the API.
pub(super) fn with_exit_code(error: ClientError) -> anyhow::Error {
    match &error {
        ClientError::Refused {
            status: StatusCode::CONFLICT,
            message,
        } => CheckFailed(message.clone()).into(),
        ClientError::Refused { status, message } if status.is_client_error() => {
            BadInput(message.clone()).into()
        }
        ClientError::Unauthorised => BadInput(error.to_string()).into(),
        _ => error.into(),
    }
}
