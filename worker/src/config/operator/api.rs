//! The `listen` key and the `[api]` table: where the HTTP API is served, and who may use it.

use std::{
    net::{IpAddr, Ipv4Addr, SocketAddr},
    str::FromStr,
};

use serde::{Deserialize, Deserializer, de};

use super::Config;
use crate::config::{Error, Secret};

/// The least length of the API's token. A random token this long cannot be guessed over a network.
const SHORTEST_TOKEN: usize = 16;
const NOT_AN_ADDRESS: &str = "give a port, or an IP address and a port";

/// An address to listen on. A bare port means that port on loopback.
#[derive(Clone, Copy, Debug)]
pub struct Listen(pub SocketAddr);

impl Listen {
    pub const fn on_loopback(port: u16) -> Self {
        Self(SocketAddr::new(IpAddr::V4(Ipv4Addr::LOCALHOST), port))
    }
}

impl FromStr for Listen {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let port = text.strip_prefix("localhost:").unwrap_or(text);
        match port.parse() {
            Ok(port) => Ok(Self::on_loopback(port)),
            Err(_) => text.parse().map(Self).map_err(|_| NOT_AN_ADDRESS),
        }
    }
}

impl<'de> Deserialize<'de> for Listen {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let parsed = match serde_json::Value::deserialize(deserializer)? {
            serde_json::Value::String(text) => text.trim().parse(),
            serde_json::Value::Number(port) => port.to_string().parse(),
            _ => Err(NOT_AN_ADDRESS),
        };
        parsed.map_err(|problem| de::Error::custom(format!("`listen`: {problem}")))
    }
}

/// The `[api]` table: who may use the HTTP API.
#[derive(Clone, Default, Deserialize)]
#[serde(deny_unknown_fields, default)]
pub struct ApiSettings {
    /// The bearer token that clients of the API present.
    pub token: Option<Secret>,
    /// The host names that the server may be reached by, beside `localhost` and any IP address.
    pub hosts: Vec<String>,
    /// Where the review commands find the worker, on a machine that lacks its database.
    url: Option<Secret>,
}

impl Config {
    /// Returns the address on which the API is served, unless `--listen` gives another.
    pub fn listen(&self) -> Option<Listen> {
        self.file.listen
    }

    /// Returns the `[api]` table, with its token expanded and checked for length.
    pub fn api(&self) -> Result<ApiSettings, Error> {
        let refuse = |problem| Error::new(&self.path, format!("api.token: {problem}"));
        let token = self
            .file
            .api
            .token
            .as_ref()
            .map(|token| self.env.expand(token.expose()))
            .transpose()
            .map_err(refuse)?;
        if token
            .as_ref()
            .is_some_and(|token| token.trim().len() < SHORTEST_TOKEN)
        {
            return Err(refuse(format!(
                "it needs at least {SHORTEST_TOKEN} characters"
            )));
        }
        Ok(ApiSettings {
            token: token.map(|token| Secret::new(token.trim())),
            ..self.file.api.clone()
        })
    }

    /// Returns `url` of the `[api]` table, with its variables expanded.
    pub fn api_url(&self) -> Result<Option<String>, Error> {
        let url = self.file.api.url.as_ref();
        let url = url.map(|url| self.env.expand(url.expose())).transpose();
        url.map_err(|problem| Error::new(&self.path, format!("api.url: {problem}")))
    }
}

#[cfg(test)]
mod tests {
    use std::path::Path;

    use super::*;

    #[test]
    fn listen_is_a_port_or_an_address() {
        let read = |value: &str| match Config::parse(
            Path::new("absent/dvn.toml"),
            &format!("listen = {value}"),
        ) {
            Ok(config) => config.listen().unwrap().0.to_string(),
            Err(error) => error.to_string(),
        };
        for value in ["8080", "'8080'", "'localhost:8080'"] {
            assert_eq!(read(value), "127.0.0.1:8080");
        }
        assert_eq!(read("'[::]:80'"), "[::]:80");
        for value in ["65536", "-1", "true", "'example.com:80'"] {
            assert_eq!(
                read(value),
                format!("absent/dvn.toml: line 1: `listen`: {NOT_AN_ADDRESS}")
            );
        }
    }
}
