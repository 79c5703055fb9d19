//! Pairs a result with the deployment, from which its text takes the names of chains and tokens.

use serde::Serialize;

use crate::config::Deployment;

/// A value that displays with the names of its chains and tokens. Its JSON is the value's own.
#[derive(Serialize)]
#[serde(transparent)]
pub struct Named<'a, T> {
    pub value: &'a T,
    #[serde(skip)]
    pub deployment: &'a Deployment,
}

impl<'a, T> Named<'a, T> {
    pub fn new(value: &'a T, deployment: &'a Deployment) -> Self {
        Self { value, deployment }
    }
}
