//! Version 3 keystores, as Foundry, geth and ethers write them.

use std::{
    fs::File,
    io::{self, PipeReader, Read, Write},
    os::fd::AsRawFd,
    path::Path,
};

use alloy::signers::local::PrivateKeySigner;
use serde_json::{Value, json};

/// The most bytes that are read from a keystore file. A real keystore has about 500.
const MAX_BYTES: u64 = 16 << 10;
/// The most key-derivation work that a keystore may ask for. This is four times the scrypt work (n
/// × r × p) of geth's standard setting, and takes a gigabyte of memory at most.
const MAX_WORK: u64 = 1 << 23;
/// The bytes that any pipe holds without a reader.
const PIPE_BYTES: usize = 4096;

/// Decrypts the key in a keystore file.
pub fn open(path: &Path, password: &str) -> Result<PrivateKeySigner, String> {
    // The path stays out of errors, in case a key was pasted in its place.
    let mut bytes = Vec::new();
    File::open(path)
        .and_then(|file| file.take(MAX_BYTES).read_to_end(&mut bytes))
        .map_err(|cause| {
            format!("the file cannot be read: {cause}; check the path and the file's permissions")
        })?;
    let keystore: Value = serde_json::from_slice(&bytes).unwrap_or_default();
    let crypto = keystore.get("crypto").or_else(|| keystore.get("Crypto"));
    let Some(crypto) = crypto.filter(|crypto| is_sound(crypto) == Some(true)) else {
        return Err("the file is not a keystore; make one with `cast wallet import`".to_owned());
    };
    if keystore.get("crypto").is_some() {
        return decrypt(path, password);
    }
    // Version 6 of ethers writes `Crypto`, which the decrypting library does not know. The library
    // reads only from a path, so it gets a respelt keystore through a pipe, and none is left on disk.
    let respelt =
        json!({"crypto": crypto, "id": keystore.get("id"), "version": keystore.get("version")});
    let pipe = pipe_with(&respelt.to_string())
        .map_err(|cause| format!("rename `Crypto` to `crypto` in the file, since {cause}"))?;
    decrypt(
        Path::new(&format!("/dev/fd/{}", pipe.as_raw_fd())),
        password,
    )
}

fn decrypt(path: &Path, password: &str) -> Result<PrivateKeySigner, String> {
    PrivateKeySigner::decrypt_keystore(path, password)
        .map_err(|cause| format!("the password is wrong, or the file is damaged ({cause}); check `password` or `password_file`"))
}

/// Returns a pipe from which `text` can be read.
fn pipe_with(text: &str) -> io::Result<PipeReader> {
    if text.len() > PIPE_BYTES {
        return Err(io::Error::other("it is unusually large"));
    }
    let (reader, mut writer) = io::pipe()?;
    writer.write_all(text.as_bytes())?;
    Ok(reader)
}

/// Whether a keystore's `crypto` object is safe to decrypt, or `None` if it lacks a field. The
/// decrypting library panics on a derived key or an IV of another length, and does however much
/// work the file asks for.
fn is_sound(crypto: &Value) -> Option<bool> {
    let number = |name| crypto.get("kdfparams")?.get(name)?.as_u64();
    let work = number("c").or_else(|| {
        number("n")?
            .checked_mul(number("r")?)?
            .checked_mul(number("p")?)
    })?;
    let iv = crypto.pointer("/cipherparams/iv")?.as_str()?;
    Some(number("dklen")? == 32 && iv.len() == 32 && (1..=MAX_WORK).contains(&work))
}

#[cfg(test)]
mod tests {
    use alloy::primitives::B256;

    use super::*;

    /// What ethers 6.17.0 wrote for a key of 32 bytes 0x11 and the password `hunter2`, with a low
    /// scrypt cost.
    const ETHERS_6: &str = r#"{"address":"19e7e376e7c213b7e7e7e46cc70a5dd086daff2a","id":"58e92e02-03d7-4ac7-8863-36496a3eec43","version":3,"Crypto":{"cipher":"aes-128-ctr","cipherparams":{"iv":"56fee5c09b6bd1c2e3734131665a53ca"},"ciphertext":"d4d7d5f8027cde2dfbe5cfd44dec2b926b523e7375b591a1065ffeb1e651a85a","kdf":"scrypt","kdfparams":{"salt":"fb45f65dff49b4849c5aa0d5bf47f6d42fad05dc9e227b584f6cf09ed47f0c7d","n":16,"dklen":32,"p":1,"r":8},"mac":"332c930251e369c639280327d186b24fddb0cab04da1a83df70fd399fab23a93"}}"#;

    #[test]
    fn a_keystore_of_ethers_6_opens_and_gets_the_same_checks() {
        let file = tempfile::NamedTempFile::new().unwrap();
        let read = |text: &str, password| {
            std::fs::write(&file, text).unwrap();
            open(file.path(), password).map(|key| key.to_bytes())
        };
        assert_eq!(read(ETHERS_6, "hunter2"), Ok(B256::repeat_byte(0x11)));
        let refusal = read(ETHERS_6, "hunter3").unwrap_err();
        assert!(refusal.contains("the password is wrong"), "{refusal}");
        let short_key = ETHERS_6.replace(r#""dklen":32"#, r#""dklen":8"#);
        let refusal = read(&short_key, "hunter2").unwrap_err();
        assert!(refusal.contains("not a keystore"), "{refusal}");
    }
}
