//! The file format in which [`Entries`] are cached: a signature, a line of JSON, the packed rows,
//! and a CRC-32 of everything before it.

use std::io::{self, BufRead, BufReader, BufWriter, Read, Write};

use alloy::primitives::{Address, B256};
use flate2::{CrcReader, CrcWriter};
use serde::{Deserialize, Serialize};

use super::Entries;
use crate::{
    domain::{account::Account, clock::Timestamp},
    lists::formats::{EntryNote, Hashes, Notices, Salting},
};

/// The first bytes of a cache file. The version number in them must change whenever the layout
/// does.
const SIGNATURE: [u8; 24] = *b"compliance-dvn list v01\n";

/// The line of JSON that precedes the packed rows.
#[derive(Serialize, Deserialize)]
struct Header {
    /// The number of EVM rows that follow the header.
    evm: usize,
    /// Each salt, with the number of its hashes that follow the EVM rows.
    hashed: Vec<(Salting, usize)>,
    others: Box<[(Account, u32)]>,
    notes: Box<[EntryNote]>,
    #[serde(rename = "skipped")]
    notices: Notices,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    published: Option<Timestamp>,
    version: String,
}

impl Entries {
    /// Writes the entries in the cache's file format.
    pub fn write(&self, file: impl Write) -> io::Result<()> {
        let header = Header {
            evm: self.evm.len(),
            hashed: self
                .hashed
                .iter()
                .map(|set| (set.salting().clone(), set.sorted().len()))
                .collect(),
            others: self.others.clone(),
            notes: self.notes.clone(),
            notices: self.notices.clone(),
            published: self.published,
            version: self.version.clone(),
        };
        let mut body = BufWriter::new(CrcWriter::new(file));
        body.write_all(&SIGNATURE)?;
        serde_json::to_writer(&mut body, &header)?;
        body.write_all(b"\n")?;
        for (address, note) in &self.evm {
            body.write_all(address.as_slice())?;
            body.write_all(&note.to_le_bytes())?;
        }
        self.hashed
            .iter()
            .flat_map(Hashes::sorted)
            .try_for_each(|hash| body.write_all(hash.as_slice()))?;
        let mut body = body.into_inner().map_err(io::IntoInnerError::into_error)?;
        body.write_all(&body.crc().sum().to_le_bytes())?;
        body.flush()
    }

    /// Reads entries that `write` wrote. Refuses a file that is truncated, damaged or in another
    /// layout.
    pub fn load(file: impl BufRead) -> io::Result<Self> {
        /// The CRC-32 of any bytes that are followed by their own CRC-32.
        const RESIDUE: u32 = 0x2144_df1c;

        let mut body = BufReader::new(CrcReader::new(file));
        if next(&mut body)? != SIGNATURE {
            return Err(damaged());
        }
        let mut line = Vec::new();
        body.read_until(b'\n', &mut line)?;
        let header: Header = serde_json::from_slice(&line).map_err(|_| damaged())?;
        let evm = (0..header.evm)
            .map(|_| {
                let address = Address::new(next(&mut body)?);
                let note = u32::from_le_bytes(next(&mut body)?);
                Ok((address, note))
            })
            .collect::<io::Result<_>>()?;
        let mut hashed = Vec::new();
        for (salting, count) in header.hashed {
            let hashes = (0..count)
                .map(|_| next(&mut body).map(B256::new))
                .collect::<io::Result<_>>()?;
            hashed.push(Hashes::new(salting, hashes));
        }
        next::<4>(&mut body)?;
        let is_sound = body.fill_buf()?.is_empty() && body.get_ref().crc().sum() == RESIDUE;
        let mut entries = Self::new(evm, header.others, hashed, header.notes);
        if !is_sound || entries.version != header.version {
            return Err(damaged());
        }
        // An earlier release sorted TON, Stellar and Bech32 addresses among those of other chains.
        entries.others.sort_unstable();
        entries.notices = header.notices;
        entries.published = header.published;
        Ok(entries)
    }
}

/// Reads the next `N` bytes. A file that ends sooner is reported as damaged.
fn next<const N: usize>(body: &mut impl Read) -> io::Result<[u8; N]> {
    let mut bytes = [0; N];
    body.read_exact(&mut bytes).map_err(|cause| {
        if cause.kind() == io::ErrorKind::UnexpectedEof {
            damaged()
        } else {
            cause
        }
    })?;
    Ok(bytes)
}

fn damaged() -> io::Error {
    io::Error::new(
        io::ErrorKind::InvalidData,
        "the cached copy is cut short, damaged, or from another release",
    )
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The first release kept all of these as text, in the order of their text.
    #[test]
    fn a_released_cache_loads_with_its_version_and_its_ton_address_matches() {
        let ton = crate::domain::account::native::write_ton([7; 32].into(), false);
        let texts = [
            &ton,
            "bc1qw508d6qejxtdg4y5r3zarvary0c5xw7kv8f3t4",
            &ton.to_lowercase(),
        ];
        let others = texts.map(|text| (Account::Other(text.into()), 0));
        let released = Entries::new(
            [].into(),
            others.into(),
            Vec::new(),
            [EntryNote::default()].into(),
        );
        let mut file = Vec::new();
        released.write(&mut file).unwrap();

        let loaded = Entries::load(file.as_slice()).unwrap();
        assert_eq!((loaded.version(), loaded.len()), (released.version(), 3));
        for account in [Account::Word([7; 32].into()), texts[1].parse().unwrap()] {
            assert_eq!(loaded.find(&account).len(), 1, "{account}");
        }
    }

    #[test]
    fn the_skipped_entries_of_a_released_cache_are_still_reported() {
        let stored = r#"{"first":[{"place":{"Line":3},"cause":"OtherColumn"},
            {"place":{"Entry":4},"cause":{"Form":{"HexLength":39}}}],"more":2}"#;
        let lines = serde_json::from_str::<Notices>(stored).unwrap().lines();
        assert_eq!(lines.len(), 3);
        assert_eq!(lines[2], "2 more entries are skipped");
    }
}
