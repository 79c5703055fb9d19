//! The file that Safe's Transaction Builder imports.

use alloy::primitives::{Address, keccak256};
use serde_json::{Value, json};

use super::WiringStep;
use crate::domain::clock::Timestamp;

pub fn batch(chain_id: u64, safe: Address, steps: &[&WiringStep]) -> Value {
    let call = |step: &&WiringStep| json!({"to": step.call.to.map(|to| to.to_string()), "value": "0", "data": step.call.data});
    let description = steps
        .iter()
        .map(|step| step.what.as_str())
        .collect::<Vec<_>>()
        .join("; ");
    let safe = safe.to_string();
    let now = Timestamp::now().millis();
    let calls = steps.iter().map(call).collect::<Vec<_>>();
    let with = |meta| json!({"version": "1.0", "chainId": chain_id.to_string(), "createdAt": now, "meta": meta, "transactions": calls});
    // Without it the app warns that the file has been changed. It leaves the name out.
    let checksum = keccak256(spell(&with(
        json!({"name": null, "description": description, "createdFromSafeAddress": safe}),
    )));
    with(
        json!({"name": "compliance-dvn wire", "description": description, "createdFromSafeAddress": safe, "checksum": checksum}),
    )
}

/// As the app does for its checksum: an object is its sorted keys, and then each value with a comma.
fn spell(value: &Value) -> String {
    match value {
        Value::Array(items) => format!(
            "[{}]",
            items.iter().map(spell).collect::<Vec<_>>().join(",")
        ),
        Value::Object(fields) => {
            let values: String = fields.values().map(|value| spell(value) + ",").collect();
            format!("{{{}{values}}}", json!(fields.keys().collect::<Vec<_>>()))
        }
        scalar => scalar.to_string(),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_checksum_is_of_sorted_keys_and_then_their_values() {
        assert_eq!(
            spell(&json!({"b": [1, {"c": null}], "a": "x"})),
            r#"{["a","b"]"x",[1,{["c"]null,}],}"#
        );
    }
}
