//! Version 3 keystores, as Foundry and geth write them.

use std::{fs::File, io::Read, path::Path};

use alloy::signers::local::PrivateKeySigner;
use serde_json::Value;

/// The most bytes that are read from a keystore file. A real keystore has about 500.
const MAX_BYTES: u64 = 16 << 10;
/// The most key-derivation work that a keystore may ask for. This is four times the scrypt work (n
/// × r × p) of geth's standard setting, and takes a gigabyte of memory at most.
const MAX_WORK: u64 = 1 << 23;

/// Decrypts the key in a keystore file.
pub fn open(path: &Path, password: &str) -> Result<PrivateKeySigner, String> {
    // The path stays out of errors, in case a key was pasted in its place.
    let mut bytes = Vec::new();
    File::open(path)
        .and_then(|file| file.take(MAX_BYTES).read_to_end(&mut bytes))
        .map_err(|cause| format!("the file cannot be read: {cause}"))?;
    let keystore: Option<Value> = serde_json::from_slice(&bytes).ok();
    if keystore.as_ref().and_then(is_sound) != Some(true) {
        return Err("the file is not a keystore; make one with `cast wallet import`".to_owned());
    }
    PrivateKeySigner::decrypt_keystore(path, password)
        .map_err(|cause| format!("the password is wrong, or the file is damaged ({cause})"))
}

/// Whether a keystore is safe to decrypt, or `None` if it lacks a field. The decrypting library
/// panics on a derived key or an IV of another length, and does however much work the file asks
/// for.
fn is_sound(keystore: &Value) -> Option<bool> {
    let crypto = keystore.get("crypto")?;
    let number = |name| crypto.get("kdfparams")?.get(name)?.as_u64();
    let work = number("c").or_else(|| {
        number("n")?
            .checked_mul(number("r")?)?
            .checked_mul(number("p")?)
    })?;
    let iv = crypto.pointer("/cipherparams/iv")?.as_str()?;
    Some(number("dklen")? == 32 && iv.len() == 32 && (1..=MAX_WORK).contains(&work))
}
