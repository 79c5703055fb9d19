//! Any bytes as options: nothing panics, and a drop that follows good options is never lost.
#![no_main]

use compliance_dvn::domain::packet::options;

libfuzzer_sys::fuzz_target!(|encoded: &[u8]| {
    let Some(paid) = options::decode(encoded) else {
        return;
    };
    if encoded.starts_with(&[0, 3]) {
        let drop = [&[1, 0, 49, 2][..], &1u128.to_be_bytes(), &[0xab; 32]].concat();
        let more = options::decode(&[encoded, &drop].concat())
            .expect("one more option leaves them well formed");
        assert_eq!(
            (more.gas, more.value, more.drops.len()),
            (paid.gas, paid.value, paid.drops.len() + 1)
        );
    }
});
