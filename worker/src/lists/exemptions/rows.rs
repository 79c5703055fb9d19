//! Reads a sheet of exemptions from CSV. A row that is unclear in any way exempts nobody, and gets
//! a sentence that says what to correct.

use std::collections::{BTreeMap, BTreeSet};

use super::expiry;
use crate::{
    domain::{
        account::Account,
        clock::Timestamp,
        policy::{Exemption, Grant},
        text,
    },
    lists::formats::{NO, Rows, SEPARATORS, YES},
};

/// The number of rows among which the header is looked for. Titles and notes may come before it.
const HEADER_WITHIN_ROWS: usize = 30;
/// The most characters of a reason that are kept, since each decision that uses it stores it.
const LONGEST_REASON: usize = 500;
/// The most characters of a cell that a message quotes.
const LONGEST_QUOTE: usize = 80;
/// The values of a `status` column that leave a row in force.
const IN_FORCE: &[&str] = &[
    "active", "approved", "cleared", "current", "exempt", "granted", "valid",
];

/// The values of a `status` column that plainly end a row.
const ENDED: &[&str] = &["expired", "inactive", "removed", "revoked", "withdrawn"];

/// The exemptions that one version of a sheet gives, expired ones included.
#[derive(Debug, Default)]
pub struct ExemptionRows {
    /// The exemptions by their address's normal form.
    by_account: BTreeMap<Account, Vec<Exemption>>,
    /// When each exemption expires, the soonest first.
    expiries: Vec<Timestamp>,
    /// The names of the policies that any row lifts.
    pub policies: BTreeSet<String>,
    /// A sentence for each row that is left out.
    pub unclear: Vec<String>,
}

/// What a column holds.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
enum Column {
    Address,
    Policies,
    Expires,
    Reason,
    CoversUsers,
    /// Whether the row is in force, as under `status` or `active`.
    Status,
    /// Whether the row has been withdrawn, as under `revoked`.
    Revoked,
    /// The day from which the row holds.
    Starts,
}

impl Column {
    const REQUIRED: [Self; 3] = [Self::Address, Self::Policies, Self::Expires];
    /// The columns of a sheet that has no header.
    const USUAL: [Self; 4] = [Self::Address, Self::Policies, Self::Expires, Self::Reason];

    /// Recognises a column by its heading. The number ranks headings that name the same column,
    /// with 0 for the likeliest.
    fn named(heading: &str) -> Option<(Self, usize)> {
        let before_hint = heading.split('(').next().unwrap_or_default();
        let letters = before_hint.chars().filter(|c| c.is_alphanumeric());
        let name = letters.collect::<String>().to_lowercase();
        // Whatever follows, as in "Revoked by", a filled cell says that the row has ended.
        if ["revo", "withdraw", "removed", "cancel"]
            .iter()
            .any(|start| name.starts_with(start))
        {
            return Some((Self::Revoked, 0));
        }
        let names: [(Self, &[&str]); 7] = [
            (
                Self::Address,
                &[
                    "address",
                    "walletaddress",
                    "accountaddress",
                    "customeraddress",
                    "addresses",
                    "wallet",
                    "account",
                ],
            ),
            (
                Self::Policies,
                &[
                    "policies",
                    "policy",
                    "policynames",
                    "policyname",
                    "exemptfrom",
                ],
            ),
            (
                Self::Expires,
                &[
                    "expires",
                    "expiresat",
                    "expireson",
                    "expiry",
                    "expirydate",
                    "expiration",
                    "expirationdate",
                    "validuntil",
                    "validto",
                    "until",
                    "enddate",
                ],
            ),
            (
                Self::Reason,
                &[
                    "reason",
                    "justification",
                    "note",
                    "notes",
                    "comment",
                    "comments",
                ],
            ),
            (Self::CoversUsers, &["coversusers"]),
            (
                Self::Status,
                &["status", "active", "isactive", "enabled", "isenabled"],
            ),
            (
                Self::Starts,
                &[
                    "starts",
                    "startdate",
                    "validfrom",
                    "effectivefrom",
                    "effectivedate",
                ],
            ),
        ];
        names.into_iter().find_map(|(column, names)| {
            Some((column, names.iter().position(|known| *known == name)?))
        })
    }
}

/// The positions of the columns of each kind, with the likeliest heading first.
type Positions = BTreeMap<Column, Vec<usize>>;

/// How a sheet is laid out.
struct Layout {
    separator: u8,
    /// The line of the header, or 0 if there is none.
    header_line: u64,
    columns: Positions,
    /// The number of cells in a row.
    width: usize,
}

impl Layout {
    fn recognise(text: &str) -> Result<Self, String> {
        let mut headless = None;
        for separator in SEPARATORS {
            let mut rows = Rows::new(text.as_bytes(), separator);
            for _ in 0..HEADER_WITHIN_ROWS {
                let Ok(Some((line, row))) = rows.next() else {
                    break;
                };
                let cells: Vec<_> = row.iter().map(clean).collect();
                let columns =
                    columns_of(&cells).map_err(|problem| format!("line {line}: {problem}"))?;
                if let Some(columns) = columns {
                    return Ok(Self {
                        separator,
                        header_line: line,
                        columns,
                        width: cells.len(),
                    });
                }
                // Under a header that is not understood, the columns could mean anything.
                if let (1, [address, _, _, ..]) = (line, &cells[..])
                    && address.parse::<Account>().is_ok()
                {
                    let columns = Column::USUAL
                        .into_iter()
                        .zip((0..).map(|position| vec![position]))
                        .collect();
                    let width = Column::USUAL.len();
                    headless.get_or_insert(Self {
                        separator,
                        header_line: 0,
                        columns,
                        width,
                    });
                }
            }
        }
        headless.ok_or_else(|| {
            "it needs a header with the columns `address`, `policies` and `expires`".to_owned()
        })
    }

    /// Reads one row, and gives `None` if it is marked as withdrawn. The error continues a sentence
    /// that names its line.
    fn read(&self, cells: &[&str], source: &str) -> Result<Option<Exemption>, String> {
        // Any one of several columns can end a row, so all of them are read.
        let every = |column| {
            let positions = self.columns.get(&column).into_iter().flatten();
            positions.map(|position| clean(cells.get(*position).unwrap_or(&"")))
        };
        let cell = |column| every(column).next().unwrap_or_default();
        if every(Column::Status).any(|status| is_among(status, ENDED) || is_among(status, NO))
            || every(Column::Revoked).any(|mark| !mark.is_empty() && !is_among(mark, NO))
        {
            return Ok(None);
        }
        let address = match cell(Column::Address) {
            "" => return Err("it has no address".to_owned()),
            address => address
                .parse::<Account>()
                .map_err(|cause| format!("{} is not an address: {cause}", quoted(address)))?,
        };
        if address.word().is_none() {
            return Err(format!("{address} is of no form that a packet can carry"));
        }
        let names = cell(Column::Policies)
            .split([',', ';', '|', '\n'])
            .map(text::trim);
        let policies: Vec<_> = names
            .filter(|name| !name.is_empty())
            .map(str::to_owned)
            .collect();
        if policies.is_empty() || policies.iter().any(|name| name == "*") {
            return Err("name each policy that it lifts".to_owned());
        }
        let expires_at = match cell(Column::Expires) {
            "" => return Err("an exemption must expire; give a date such as 2027-01-31".to_owned()),
            date => expiry::parse(date)
                .map_err(|problem| format!("the expiry {} {problem}", quoted(date)))?,
        };
        let covers_users = match cell(Column::CoversUsers) {
            flag if is_among(flag, YES) => true,
            flag if flag.is_empty() || is_among(flag, NO) => false,
            flag => {
                return Err(format!(
                    "`covers_users` is {}; give yes or no",
                    quoted(flag)
                ));
            }
        };
        if let Some(status) =
            every(Column::Status).find(|it| !is_among(it, YES) && !is_among(it, IN_FORCE))
        {
            return Err(format!(
                "its status is {}, and not `active`",
                quoted(status)
            ));
        }
        if let Some(start) =
            every(Column::Starts).find(|it| !it.is_empty() && !expiry::has_begun(it))
        {
            return Err(format!(
                "its start, {}, is not a date in the past; add the row on that day",
                quoted(start)
            ));
        }
        let reason = self.reason(cells)?.chars().take(LONGEST_REASON).collect();
        Ok(Some(Exemption {
            address: address.in_packet_form(),
            policies,
            covers_users,
            grant: Grant {
                source: source.to_owned(),
                expires_at,
                reason,
            },
        }))
    }

    /// The row's reason. In the last column, a reason may have separators that nobody has quoted.
    fn reason(&self, cells: &[&str]) -> Result<String, String> {
        let position = self
            .columns
            .get(&Column::Reason)
            .and_then(|positions| positions.first().copied());
        let filled = cells
            .iter()
            .rposition(|cell| !clean(cell).is_empty())
            .unwrap_or_default();
        let is_last = position.is_some_and(|position| position.saturating_add(1) == self.width);
        if filled >= self.width && !is_last {
            return Err("it has more cells than the header; put quotes around a cell that holds a separator".to_owned());
        }
        let parts =
            position.and_then(|start| cells.get(start..=if is_last { filled } else { start }));
        let reason = parts
            .unwrap_or_default()
            .join(&char::from(self.separator).to_string());
        let starts_a_row = |line: &str| {
            let first = line.split(char::from(self.separator)).next();
            line.contains(char::from(self.separator))
                && first.is_some_and(|cell| clean(cell).parse::<Account>().is_ok())
        };
        match reason.lines().skip(1).any(starts_a_row) {
            true => Err(
                "a stray quote makes its reason swallow the rows below; remove the quote"
                    .to_owned(),
            ),
            false => Ok(text::trim(&reason).to_owned()),
        }
    }
}

/// The positions of the columns, if these cells are a header that has the required ones.
fn columns_of(cells: &[&str]) -> Result<Option<Positions>, String> {
    let named = cells.iter().enumerate();
    let mut named: Vec<_> = named
        .filter_map(|(position, cell)| Some((Column::named(cell)?, position)))
        .collect();
    named.sort_unstable();
    let mut columns = Positions::new();
    for ((column, _), position) in &named {
        columns.entry(*column).or_default().push(*position);
    }
    if !Column::REQUIRED
        .iter()
        .all(|column| columns.contains_key(column))
    {
        return Ok(None);
    }
    for pair in named.windows(2) {
        if let [(first, position), (second, _)] = pair
            && first == second
            && !matches!(first.0, Column::Reason | Column::Revoked)
        {
            let heading = quoted(cells.get(*position).unwrap_or(&""));
            return Err(format!("two columns are named {heading}; rename one"));
        }
    }
    Ok(Some(columns))
}

/// Trims a cell, and drops the marks by which a spreadsheet is told that it is text.
fn clean(cell: &str) -> &str {
    let cell = text::trim(cell);
    let unmarked = cell
        .strip_prefix('=')
        .filter(|rest| rest.starts_with('"'))
        .unwrap_or(cell);
    text::trim(unmarked.trim_matches(['"', '\'']))
}

fn is_among(cell: &str, words: &[&str]) -> bool {
    words.iter().any(|word| word.eq_ignore_ascii_case(cell))
}

fn quoted(cell: &str) -> String {
    format!("`{}`", cell.chars().take(LONGEST_QUOTE).collect::<String>())
}

impl ExemptionRows {
    /// Reads a document, whose exemptions cite `source`. Fails if it is no sheet of exemptions at
    /// all. An empty document is a sheet with no rows.
    pub fn read(document: &[u8], source: &str) -> Result<Self, String> {
        if document.starts_with(b"PK\x03\x04") {
            return Err("it is a workbook or an archive; save the sheet as CSV".to_owned());
        }
        let text = text::decode(document);
        let mut sheet = Self::default();
        if text::trim(&text).is_empty() {
            return Ok(sheet);
        }
        if text.contains('\0') {
            return Err(
                "it holds a NUL byte, so it is damaged or is not text; save it again as CSV"
                    .to_owned(),
            );
        }
        let layout = Layout::recognise(&text)?;
        let mut rows = Rows::new(text.as_bytes(), layout.separator);
        while let Some((line, row)) = rows.next().map_err(|cause| cause.to_string())? {
            let cells: Vec<_> = row.iter().collect();
            let first = cells
                .iter()
                .map(|cell| clean(cell))
                .find(|cell| !cell.is_empty());
            let is_comment = first.is_none_or(|cell| cell.starts_with('#'));
            if line <= layout.header_line || is_comment {
                continue;
            }
            match layout.read(&cells, source) {
                Ok(Some(exemption)) => sheet.add(exemption),
                Ok(None) => {}
                // Sheets that were joined repeat their header.
                Err(_) if columns_of(&cells).ok().flatten().as_ref() == Some(&layout.columns) => {}
                Err(problem) => sheet.unclear.push(format!("line {line}: {problem}")),
            }
        }
        sheet.expiries.sort_unstable();
        Ok(sheet)
    }

    fn add(&mut self, exemption: Exemption) {
        let known = self
            .by_account
            .entry(exemption.address.normal_form())
            .or_default();
        self.expiries.push(exemption.grant.expires_at);
        self.policies.extend(exemption.policies.iter().cloned());
        known.push(exemption);
    }

    /// Every exemption, in the order of the addresses.
    pub fn all(&self) -> impl Iterator<Item = &Exemption> {
        self.by_account.values().flatten()
    }

    pub(super) fn of(&self, account: &Account) -> &[Exemption] {
        self.by_account
            .get(&account.normal_form())
            .map_or(&[], Vec::as_slice)
    }

    pub(super) fn count_unexpired(&self, now: Timestamp) -> usize {
        let expired = self.expiries.partition_point(|expiry| *expiry <= now);
        self.expiries.len().saturating_sub(expired)
    }
}
