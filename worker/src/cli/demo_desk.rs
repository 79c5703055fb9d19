//! The cases that `demo --keep` adds to the demo's seven transfers, so that the console has a desk to
//! explore. Every name, programme and licence in them is made up.

use std::{fs, path::PathBuf};

use alloy::primitives::Address;
use anyhow::{Result, ensure};
use futures_util::future::try_join_all;

use super::demo::{TRANSFER_TIMEOUT, run_command, wait_for_outcome};
use crate::devnet::{
    DemoTransfer, Devnet, SentDemoTransfer, TransferOutcome, WorkerProcess, tokens,
};

/// The tables that the desk adds to the worker's config.
const CONFIG: &str = r#"
[[lists]]
name = "sanctions"
source = "sanctions.xml"

[[policies]]
name = "large-transfer"
template = "volume"
max = "10000"

[[exemptions]]
name = "cleared-customers"
source = "exemptions.csv"

[report.holder]
name = "Example Issuer"
address = "1 Example Street, Example City"
contact_name = "The compliance desk"
contact_phone = "+1 555 0100"
contact_email = "compliance@example.com"

[[report.prices]]
oapp = "toy"
usd = "1"
source = "The demo's fixed price"

[report.authorities]
DEMO = "A made-up programme"
"#;

/// A party that the demo's sanctions list names at some time.
#[derive(Clone, Copy)]
struct Entry {
    id: u32,
    name: &'static str,
    address: Address,
}

/// The parties of the desk's cases.
pub struct Desk {
    /// The path of the sanctions list.
    list: PathBuf,
    /// Stays on the list.
    sanctioned: Entry,
    /// Is taken off the list after its transfers have been vetoed.
    delisted: Entry,
    /// Stays on the list, and is paid under a licence.
    licensed: Entry,
    /// Is put on the list after it has been paid.
    listed_late: Entry,
    /// Is exempt from the policy `large-transfer`.
    customer: Address,
}

impl Desk {
    /// Writes the desk's list, exemptions and config. The worker must be started afterwards.
    pub fn configure(devnet: &Devnet) -> Result<Self> {
        let folder = devnet.folder();
        let entry = |id, name| Entry {
            id,
            name,
            address: Address::random(),
        };
        let desk = Self {
            list: folder.path().join("sanctions.xml"),
            sanctioned: entry(1, "EXAMPLE SHIPPING LTD"),
            delisted: entry(2, "SAMPLE TRADING CO"),
            licensed: entry(3, "SPECIMEN RELIEF SUPPLIES"),
            listed_late: entry(4, "PLACEHOLDER HOLDINGS"),
            customer: Address::random(),
        };
        desk.write_list([desk.sanctioned, desk.licensed, desk.delisted])?;
        let customer = desk.customer;
        let exemptions = format!(
            "address,policies,expires,reason\n\
             {customer:#x},large-transfer,2099-12-31,Source of funds verified\n"
        );
        fs::write(folder.path().join("exemptions.csv"), exemptions)?;
        folder.add_to_config(CONFIG)?;
        Ok(desk)
    }

    /// Sends the desk's transfers, releases one of them, and then changes the list.
    pub async fn fill(&self, devnet: &Devnet, worker: &mut WorkerProcess) -> Result<()> {
        use TransferOutcome::{Delivered, Held, Vetoed};
        let user = devnet.accounts.user;
        let anyone = Address::random;
        let mut orders = vec![
            (user, self.licensed.address, 1_500, Vetoed),
            (user, self.sanctioned.address, 8_200, Vetoed),
            (self.sanctioned.address, anyone(), 4_750, Vetoed),
            (user, self.listed_late.address, 640, Delivered),
            (anyone(), anyone(), 25_000, Held),
            (anyone(), anyone(), 120_000, Held),
            (self.customer, anyone(), 50_000, Delivered),
        ];
        let delisted = self.delisted.address;
        orders.extend([40, 125, 310, 75, 900].map(|whole| (user, delisted, whole, Vetoed)));

        // They all go from beta, since the inspector on alpha would refuse those of listed parties.
        let [alpha, beta] = devnet.pair()?;
        let send = async |&(from, to, whole, _): &(Address, Address, u64, _)| {
            let amount = tokens(whole);
            let owner = devnet.accounts.owner;
            beta.fund_with_tokens(owner, from, amount).await?;
            let transfer = DemoTransfer {
                from,
                to: to.into_word(),
                amount,
                ..DemoTransfer::default()
            };
            beta.transfer(alpha.spec.eid, transfer).await
        };
        let sent: Vec<SentDemoTransfer> = try_join_all(orders.iter().map(send)).await?;
        for (sent, &(.., expected)) in sent.iter().zip(&orders) {
            let waiting = wait_for_outcome(alpha, sent, worker);
            tokio::time::timeout(TRANSFER_TIMEOUT, waiting).await??;
            let outcome = alpha.delivery_status(sent).await?.outcome;
            ensure!(
                outcome == expected,
                "a transfer of the desk is {outcome}, and should be {expected}: {}",
                worker.log()
            );
        }

        if let Some(licensed) = sent.first() {
            let guid = licensed.packet.guid().to_string();
            let reason = "--reason=Medical supplies, under a licence";
            let authority = "--authority=Licence DEMO-1";
            let release = ["release", &guid, reason, authority, "--force", "--yes"];
            run_command(devnet, &release).await?;
        }
        self.write_list([self.sanctioned, self.licensed, self.listed_late])
    }

    /// Replaces the sanctions list, which has the format of OFAC's `SDN.XML`.
    fn write_list(&self, entries: [Entry; 3]) -> Result<()> {
        let count = entries.len();
        let entries = entries.map(|Entry { id, name, address }| {
            format!(
                "<sdnEntry>\n  <uid>{id}</uid><lastName>{name}</lastName>\n  \
                 <programList><program>DEMO</program></programList>\n  \
                 <idList><id><idType>Digital Currency Address - ETH</idType>\
                 <idNumber>{address:#x}</idNumber></id></idList>\n</sdnEntry>\n"
            )
        });
        let list = format!(
            "<sdnList>\n<publshInformation><Record_Count>{count}</Record_Count>\
             </publshInformation>\n{}</sdnList>\n",
            entries.concat()
        );
        // The file is replaced by a rename, so that the worker never reads half of it.
        let staged = self.list.with_extension("new");
        fs::write(&staged, list)?;
        Ok(fs::rename(staged, &self.list)?)
    }
}
