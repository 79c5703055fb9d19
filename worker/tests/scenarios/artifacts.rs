//! Checks the contracts' ABIs and bytecode that the binary embeds, so that installing it needs no
//! Solidity compiler.

use std::{fs, path::Path, process::Command};

use serde_json::{Value, json};

use crate::outcome::Outcome;

fn read_json(path: &Path) -> Value {
    serde_json::from_str(&fs::read_to_string(path).unwrap()).unwrap()
}

#[test]
fn the_embedded_artifacts_are_what_the_sources_compile_to() {
    let root = Path::new(env!("CARGO_MANIFEST_DIR")).parent().unwrap();
    // A build folder of its own keeps this build out of the cache that `forge test` relies on.
    let build = Path::new(env!("CARGO_TARGET_TMPDIR")).join("contracts");
    let mut forge = Command::new(root.join("script/forge"));
    forge
        .args(["build", "contracts", "--out"])
        .arg(build.join("out"));
    forge
        .arg("--cache-path")
        .arg(build.join("cache"))
        .env("FOUNDRY_LINT_ON_BUILD", "false");
    Outcome::of(&mut forge).exits(0);

    for file in fs::read_dir(root.join("worker/artifacts")).unwrap() {
        let path = file.unwrap().path();
        let name = path.file_stem().unwrap().to_str().unwrap();
        let compiled = read_json(&build.join(format!("out/{name}.sol/{name}.json")));
        let fresh = json!({"abi": compiled["abi"], "bytecode": compiled["bytecode"]["object"]});
        if std::env::var_os("UPDATE_ARTIFACTS").is_some() && read_json(&path) != fresh {
            fs::write(&path, format!("{fresh}\n")).unwrap();
        }
        let is_current = read_json(&path) == fresh;
        assert!(
            is_current,
            "{} is stale; run `UPDATE_ARTIFACTS=1 cargo test artifacts`",
            path.display()
        );
    }
}
