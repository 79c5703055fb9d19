//! `lists hash`: prints the blocked EVM addresses as salted hashes, for Arbitrum Nitro or for
//! another worker.

use std::io::{self, BufWriter};

use uuid::Uuid;

use super::{BadInput, Exit, Global, lists::Selection};
use crate::{
    domain::hit::Action,
    lists::formats::{
        nitro,
        nitro::{Layout, Scheme},
    },
};

#[derive(clap::Args)]
pub struct Args {
    /// Keep the same salt across versions, so that readers can tell what was removed [default: a
    /// random one]
    #[arg(long, value_name = "UUID")]
    salt: Option<Uuid>,
    /// How salt and address are joined
    #[arg(long, default_value = "string", ignore_case = true)]
    scheme: Scheme,
    /// The key that holds the hashes. Nitro 3.10.1 and later read only `hashes`; 3.10.0 reads only
    /// `address-hashes`, with the string scheme
    #[arg(long, default_value = "hashes", ignore_case = true)]
    layout: Layout,
    #[command(flatten)]
    lists: Selection,
}

pub async fn run(args: Args, global: &Global) -> anyhow::Result<Exit> {
    let (snapshot, doubts) = args.lists.load(global).await?;
    // An incomplete file is not written, because whoever reads it cannot tell that a part is
    // missing.
    anyhow::ensure!(
        doubts.is_empty(),
        "nothing is written while a list is in doubt; run `lists sync`, and repair the list's source if that fails"
    );
    if let Some(list) = snapshot.hashed().next() {
        return Err(BadInput(format!(
            "list `{list}` holds hashes, which cannot be hashed again; leave it out"
        ))
        .into());
    }
    let blocked = snapshot.accounts().filter_map(|(account, _)| {
        account.evm().filter(|_| {
            snapshot
                .hits(&account)
                .iter()
                .any(|hit| hit.action >= Action::Hold)
        })
    });
    if let Some(warning) = nitro_warning(args.layout, args.scheme) {
        tracing::warn!("{warning}");
    }
    let salt = args.salt.unwrap_or_else(Uuid::new_v4);
    nitro::write(
        blocked,
        salt,
        args.scheme,
        args.layout,
        BufWriter::new(io::stdout().lock()),
    )?;
    Ok(Exit::Done)
}

/// Says which versions of Nitro would take this kind of file and block nobody. The default layout
/// suits every version from 3.10.1, and gets no warning.
fn nitro_warning(layout: Layout, scheme: Scheme) -> Option<&'static str> {
    match (layout, scheme) {
        (Layout::Hashes, _) => None,
        (Layout::AddressHashes, Scheme::String) => Some(
            "only Nitro 3.10.0 reads `address_hashes`; later versions load this file as an empty filter, with no error",
        ),
        (Layout::AddressHashes, Scheme::Raw) => Some(
            "no known version of Nitro matches `address_hashes` with the raw scheme, so it would block nobody; use `--layout hashes`",
        ),
    }
}
