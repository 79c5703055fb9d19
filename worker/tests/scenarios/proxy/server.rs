//! A JSON-RPC proxy that stands in for a provider, and misbehaves in whatever way a scenario
//! chooses.

use std::{
    sync::{Arc, Mutex},
    time::Duration,
};

use axum::{Json, Router, http::StatusCode, response::IntoResponse};
use serde_json::{Value, json};

use super::Imitation;

/// A JSON-RPC request that the proxy has received.
#[derive(Clone, Debug)]
pub struct Call {
    pub method: String,
    pub params: Value,
}

/// What the proxy does with one request.
pub enum Fault {
    /// Forwards the request and returns the node's answer.
    None,
    /// Waits this long, and then forwards the request.
    Delay(Duration),
    /// Never answers.
    Hang,
    /// Answers with this HTTP status and no body.
    Status(u16),
    /// Answers with a JSON-RPC error of this code and message.
    Refuse(i64, String),
    /// Answers with this result, without asking the node.
    Answer(Value),
    /// Forwards the request, and changes the node's result with this function.
    Rewrite(Box<dyn FnOnce(&mut Value) + Send>),
    /// Forwards the request, but loses the node's answer and gives a 504 in its place.
    Swallow,
}

/// Chooses the fault for each request.
type Rule = Box<dyn FnMut(&Call) -> Fault + Send>;

/// A handle to a running proxy. Clones control the same proxy.
#[derive(Clone)]
pub struct Proxy {
    pub url: String,
    rule: Arc<Mutex<Rule>>,
    calls: Arc<Mutex<Vec<Call>>>,
}

impl Proxy {
    /// Starts a proxy in front of the node at the URL `node`. It forwards every request until a
    /// fault is set.
    pub async fn start(node: &str) -> Self {
        Self::imitating(Imitation::of(node, None)).await
    }

    /// Starts a proxy that has `provider` answer the requests that it forwards.
    pub async fn imitating(provider: Imitation) -> Self {
        let listener = tokio::net::TcpListener::bind("127.0.0.1:0").await.unwrap();
        let url = format!("http://{}", listener.local_addr().unwrap());
        let proxy = Self {
            url,
            rule: Arc::new(Mutex::new(Box::new(|_| Fault::None))),
            calls: Arc::default(),
        };
        let this = proxy.clone();
        let app = Router::new().fallback(async move |Json(request): Json<Value>| {
            let call = Call {
                method: request["method"].as_str().unwrap().to_owned(),
                params: request["params"].clone(),
            };
            let fault = this.rule.lock().unwrap()(&call);
            this.calls.lock().unwrap().push(call);
            let ask = async || provider.answer(request.clone()).await;
            let reply = match fault {
                Fault::None => ask().await,
                Fault::Delay(pause) => (tokio::time::sleep(pause).await, ask().await).1,
                Fault::Hang => std::future::pending().await,
                Fault::Status(code) => return StatusCode::from_u16(code).unwrap().into_response(),
                Fault::Refuse(code, message) => {
                    Some(json!({"id": 1, "error": {"code": code, "message": message}}))
                }
                Fault::Answer(result) => Some(json!({"id": 1, "result": result})),
                Fault::Rewrite(change) => ask().await.map(|mut reply| {
                    reply.get_mut("result").map(change);
                    reply
                }),
                Fault::Swallow => ask().await.and(None),
            };
            match reply {
                Some(reply) => (provider.status_of(&reply), Json(reply)).into_response(),
                None => StatusCode::GATEWAY_TIMEOUT.into_response(),
            }
        });
        tokio::spawn(axum::serve(listener, app).into_future());
        proxy
    }

    /// Has `rule` choose the fault for every request from now on, in place of any earlier rule.
    pub fn set(&self, rule: impl FnMut(&Call) -> Fault + Send + 'static) {
        *self.rule.lock().unwrap() = Box::new(rule);
    }

    /// Applies a fault to the requests for one method and forwards all others. This replaces any
    /// earlier rule.
    pub fn on(&self, method: &'static str, mut fault: impl FnMut(&Call) -> Fault + Send + 'static) {
        self.set(move |call| {
            if call.method == method {
                fault(call)
            } else {
                Fault::None
            }
        });
    }

    /// Removes all faults.
    pub fn clear_faults(&self) {
        self.set(|_| Fault::None);
    }

    /// Returns every request for `method` that the proxy has received so far.
    pub fn calls(&self, method: &str) -> Vec<Call> {
        self.calls
            .lock()
            .unwrap()
            .iter()
            .filter(|call| call.method == method)
            .cloned()
            .collect()
    }
}
