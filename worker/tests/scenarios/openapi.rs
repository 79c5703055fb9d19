//! Checks that the bounds which the OpenAPI document puts on requests are the server's own.

use serde_json::{Value, json};

use crate::api::Api;

/// Varies a request that the server accepts, at `url` and with `body`, at each bound of its
/// `operation`.
pub async fn assert_bounds_hold(api: &Api, path: &str, url: &str, operation: &Value, body: &Value) {
    let schema = &operation["requestBody"]["content"]["application/json"]["schema"];
    let status = async |url: &str, body: &Value| match schema.is_null() {
        true => api.get(url).await.0,
        false => api.post(url, body.clone()).await.0,
    };

    for parameter in operation["parameters"].as_array().into_iter().flatten() {
        let name = parameter["name"].as_str().unwrap();
        let bounds = &parameter["schema"];
        let status_with = async |value: String| {
            let url = match parameter["in"] == "path" {
                true => path.replace(&format!("{{{name}}}"), &value),
                false => format!("{url}?{name}={value}"),
            };
            status(&url, body).await
        };
        if bounds["type"] == "integer" {
            let least = bounds["minimum"].as_i64().unwrap();
            let mut cases = vec![(least - 1, 400), (least, 200)];
            match bounds["maximum"].as_i64() {
                Some(most) => cases.extend([(most, 200), (most + 1, 400)]),
                None => cases.push((i64::MAX, 200)),
            }
            for (value, expected) in cases {
                let found = status_with(value.to_string()).await;
                assert_eq!(found, expected, "{path} with {name}={value}");
            }
        }
        if parameter["in"] == "path" || bounds["pattern"].is_string() {
            assert!(
                bounds["pattern"].is_string(),
                "{path}: `{name}` needs a pattern"
            );
            assert_eq!(status_with("0x12".to_owned()).await, 400, "{path}: {name}");
        }
    }

    let Some(fields) = schema["properties"].as_object() else {
        return;
    };
    let is_refused_with = async |name: &str, value: Value| {
        let mut body = body.clone();
        body[name] = value;
        matches!(status(url, &body).await, 400 | 422)
    };
    assert_eq!(
        is_refused_with("unknown", json!(1)).await,
        schema["additionalProperties"] == false,
        "{path}"
    );
    for (name, field) in fields {
        if field["pattern"].is_string() {
            assert!(
                is_refused_with(name, json!("0x123")).await,
                "{path}: {name}"
            );
        }
    }
}
