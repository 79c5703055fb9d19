//! An RPC provider that is as bad as a scenario tells it to be.

use std::{
    sync::{Arc, Mutex},
    time::Duration,
};

use axum::{Json, Router, http::StatusCode, response::IntoResponse};
use serde_json::{Value, json};

#[derive(Clone, Debug)]
pub struct Call {
    pub method: String,
    pub params: Value,
}

pub enum Fault {
    None,
    Delay(Duration),
    /// Never answers.
    Hang,
    Status(u16),
    /// A JSON-RPC error.
    Refuse(i64, String),
    /// This result, with the node not asked.
    Answer(Value),
    /// Changes the node's result.
    Rewrite(Box<dyn FnOnce(&mut Value) + Send>),
    /// The node gets the request, and its answer is lost.
    Swallow,
}

type Rule = Box<dyn FnMut(&Call) -> Fault + Send>;

#[derive(Clone)]
pub struct Proxy {
    pub url: String,
    rule: Arc<Mutex<Rule>>,
    calls: Arc<Mutex<Vec<Call>>>,
}

impl Proxy {
    /// Honest until `set`.
    pub async fn start(node: &str) -> Self {
        let listener = tokio::net::TcpListener::bind("127.0.0.1:0").await.unwrap();
        let url = format!("http://{}", listener.local_addr().unwrap());
        let proxy = Self {
            url,
            rule: Arc::new(Mutex::new(Box::new(|_| Fault::None))),
            calls: Arc::default(),
        };
        let this = proxy.clone();
        let node = node.to_owned();
        let client = reqwest::Client::new();
        let app = Router::new().fallback(async move |Json(request): Json<Value>| {
            let call = Call {
                method: request["method"].as_str().unwrap().to_owned(),
                params: request["params"].clone(),
            };
            let fault = this.rule.lock().unwrap()(&call);
            this.calls.lock().unwrap().push(call);
            let ask = async || {
                client
                    .post(&node)
                    .json(&request)
                    .send()
                    .await
                    .ok()?
                    .json::<Value>()
                    .await
                    .ok()
            };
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
            reply
                .map(Json)
                .ok_or(StatusCode::GATEWAY_TIMEOUT)
                .into_response()
        });
        tokio::spawn(axum::serve(listener, app).into_future());
        proxy
    }

    pub fn set(&self, rule: impl FnMut(&Call) -> Fault + Send + 'static) {
        *self.rule.lock().unwrap() = Box::new(rule);
    }

    /// Applies a fault to one method, and is honest about the others.
    pub fn on(&self, method: &'static str, mut fault: impl FnMut(&Call) -> Fault + Send + 'static) {
        self.set(move |call| {
            if call.method == method {
                fault(call)
            } else {
                Fault::None
            }
        });
    }

    pub fn mend(&self) {
        self.set(|_| Fault::None);
    }

    /// Every call of this method so far.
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
