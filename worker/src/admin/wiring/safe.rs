//! Writes wiring steps as the JSON file that Safe's Transaction Builder imports.

use alloy::primitives::{Address, keccak256};
use serde_json::{Value, json};

use super::WiringStep;
use crate::domain::clock::Timestamp;

/// Builds the Transaction Builder file with which the Safe at `safe` executes `steps`.
pub fn batch(chain_id: u64, safe: Address, steps: &[&WiringStep]) -> Value {
    let call = |step: &&WiringStep| json!({"to": step.call.to.map(|to| to.to_string()), "value": "0", "data": step.call.data});
    let description = steps
        .iter()
        .map(|step| step.description())
        .collect::<Vec<_>>()
        .join("; ");
    let safe = safe.to_string();
    let now = Timestamp::now().millis();
    let calls = steps.iter().map(call).collect::<Vec<_>>();
    let file = |meta| json!({"version": "1.0", "chainId": chain_id.to_string(), "createdAt": now, "meta": meta, "transactions": calls});
    // Without a checksum, Safe's app warns that the file has been changed. The checksum leaves the
    // batch's name out.
    let unnamed =
        file(json!({"name": null, "description": description, "createdFromSafeAddress": safe}));
    let checksum = keccak256(checksum_text(&unnamed));
    file(
        json!({"name": "compliance-dvn wire", "description": description, "createdFromSafeAddress": safe, "checksum": checksum}),
    )
}

/// Serialises JSON as Safe's app does for its checksum: an object is its sorted keys, and then each
/// value followed by a comma.
fn checksum_text(value: &Value) -> String {
    match value {
        Value::Array(items) => format!(
            "[{}]",
            items
                .iter()
                .map(checksum_text)
                .collect::<Vec<_>>()
                .join(",")
        ),
        Value::Object(fields) => {
            let values: String = fields
                .values()
                .map(|value| checksum_text(value) + ",")
                .collect();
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
            checksum_text(&json!({"b": [1, {"c": null}], "a": "x"})),
            r#"{["a","b"]"x",[1,{["c"]null,}],}"#
        );
    }
}
