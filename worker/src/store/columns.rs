//! Converting domain types to and from SQLite columns, and helpers for running statements.

use alloy::primitives::{Address, B256};
use rusqlite::{
    Connection, Params, Row, ToSql,
    types::{Assign, FromSql, FromSqlError, FromSqlResult, ValueRef},
};
use serde::{Serialize, de::DeserializeOwned};

use crate::domain::{
    account::Account,
    alert::Lapse,
    clock::Timestamp,
    job::{Due, EventKind, JobId, PacketState},
    packet::{Eid, Guid, MessageKind, PayloadHash, Role},
    policy::{Verdict, ledger::Usage},
};

/// Implements `ToSql` and `FromSql` for a type, given its stored type and a conversion in each
/// direction.
macro_rules! column {
    ($type:ty as $stored:ty, $store:expr, $load:expr) => {
        impl ToSql for $type {
            fn to_sql(&self, column: Assign<'_>) -> rusqlite::Result<()> {
                let store: fn(&Self) -> $stored = $store;
                store(self).to_sql(column)
            }
        }

        impl FromSql for $type {
            fn column_result(value: ValueRef<'_>) -> FromSqlResult<Self> {
                let load: fn($stored) -> Option<Self> = $load;
                load(<$stored>::column_result(value)?)
                    .ok_or_else(|| FromSqlError::Other("a value is out of range".into()))
            }
        }
    };
}

/// Stores each of these enums as text, under the name that its variant has in JSON.
macro_rules! enum_column {
    ($($type:ty),*) => {$(
        column!($type as String, ToString::to_string, |word| serde_json::from_value(word.into()).ok());
    )*};
}

column!(Eid as u32, |eid| eid.0, |number| Some(Eid(number)));
column!(JobId as i64, |id| id.0, |number| Some(JobId(number)));
column!(
    Timestamp as i64,
    |time| time.millis().cast_signed(),
    |millis| millis.try_into().ok().map(Timestamp::from_millis)
);
column!(Guid as Vec<u8>, |guid| guid.0.to_vec(), |bytes| {
    B256::try_from(&*bytes).ok().map(Guid)
});
column!(PayloadHash as Vec<u8>, |hash| hash.0.to_vec(), |bytes| {
    B256::try_from(&*bytes).ok().map(PayloadHash)
});
column!(
    Due as Option<Timestamp>,
    |due| match *due {
        Due::Now => Some(Timestamp::EPOCH),
        Due::At(time) => Some(time),
        Due::Never => None,
    },
    |time| Some(match time {
        Some(Timestamp::EPOCH) => Due::Now,
        Some(time) => Due::At(time),
        None => Due::Never,
    })
);
column!(Account as String, ToString::to_string, |text| {
    Account::from_stored(&text).ok()
});
enum_column!(Role);
enum_column!(MessageKind, Verdict, PacketState, EventKind, Usage, Lapse);

/// A value that is stored as JSON text.
pub struct Json<T>(pub T);

impl<'a, T: Default + PartialEq> Json<&'a T> {
    /// Wraps a value, or returns `None` if it is the default. Most rows have the default, which
    /// takes no room as `NULL`.
    pub fn unless_default(value: &'a T) -> Option<Self> {
        (*value != T::default()).then_some(Self(value))
    }
}

impl<T: Serialize> ToSql for Json<T> {
    fn to_sql(&self, column: Assign<'_>) -> rusqlite::Result<()> {
        let text = serde_json::to_string(&self.0);
        text.map_err(|cause| rusqlite::Error::ToSqlConversionFailure(cause.into()))?
            .to_sql(column)
    }
}

impl<T: DeserializeOwned> FromSql for Json<T> {
    fn column_result(value: ValueRef<'_>) -> FromSqlResult<Self> {
        serde_json::from_str(value.as_str()?)
            .map(Self)
            .map_err(FromSqlError::other)
    }
}

/// Reads a row's columns from left to right.
pub struct Columns<'a, 'b> {
    row: &'a Row<'b>,
    next: usize,
}

impl Columns<'_, '_> {
    /// Reads the next column.
    pub fn take<T: FromSql>(&mut self) -> rusqlite::Result<T> {
        let index = self.next;
        self.next = index.saturating_add(1);
        self.row.get(index)
    }

    /// Reads the next column as 32 bytes.
    pub fn word(&mut self) -> rusqlite::Result<B256> {
        self.take().map(B256::new)
    }

    pub fn optional_word(&mut self) -> rusqlite::Result<Option<B256>> {
        Ok(self.take::<Option<[u8; 32]>>()?.map(B256::new))
    }

    pub fn address(&mut self) -> rusqlite::Result<Address> {
        self.take().map(Address::new)
    }

    /// Reads the next column as JSON, and `NULL` as the default value.
    pub fn json_or_default<T: DeserializeOwned + Default>(&mut self) -> rusqlite::Result<T> {
        Ok(self
            .take::<Option<Json<T>>>()?
            .map(|Json(value)| value)
            .unwrap_or_default())
    }

    pub fn json<T: DeserializeOwned>(&mut self) -> rusqlite::Result<T> {
        self.take().map(|Json(value)| value)
    }
}

/// Runs SQL statements, each of which is prepared once and then cached.
pub trait Sql {
    /// Executes a statement, and returns the number of rows that it changed.
    fn run(&self, sql: &str, params: impl Params) -> rusqlite::Result<usize>;

    /// Runs a query, and converts each row with `read`.
    fn all<T>(
        &self,
        sql: &str,
        params: impl Params,
        read: impl FnMut(&mut Columns<'_, '_>) -> rusqlite::Result<T>,
    ) -> rusqlite::Result<Vec<T>>;

    /// Runs a query, and returns the first row for which `read` gives a value. Later rows are not
    /// read.
    fn find<T>(
        &self,
        sql: &str,
        params: impl Params,
        read: impl FnMut(&mut Columns<'_, '_>) -> rusqlite::Result<Option<T>>,
    ) -> rusqlite::Result<Option<T>>;

    /// Runs a query, and returns its first row if it has any.
    fn first<T>(
        &self,
        sql: &str,
        params: impl Params,
        read: impl FnMut(&mut Columns<'_, '_>) -> rusqlite::Result<T>,
    ) -> rusqlite::Result<Option<T>> {
        Ok(self.all(sql, params, read)?.into_iter().next())
    }
}

impl Sql for Connection {
    fn run(&self, sql: &str, params: impl Params) -> rusqlite::Result<usize> {
        self.prepare_cached(sql)?.execute(params)
    }

    fn all<T>(
        &self,
        sql: &str,
        params: impl Params,
        mut read: impl FnMut(&mut Columns<'_, '_>) -> rusqlite::Result<T>,
    ) -> rusqlite::Result<Vec<T>> {
        self.prepare_cached(sql)?
            .query_map(params, |row| read(&mut Columns { row, next: 0 }))?
            .collect()
    }

    fn find<T>(
        &self,
        sql: &str,
        params: impl Params,
        mut read: impl FnMut(&mut Columns<'_, '_>) -> rusqlite::Result<Option<T>>,
    ) -> rusqlite::Result<Option<T>> {
        self.prepare_cached(sql)?
            .query_map(params, |row| read(&mut Columns { row, next: 0 }))?
            .find_map(Result::transpose)
            .transpose()
    }
}

/// Converts a block number, nonce or time to an integer that SQLite can hold, capping it if it is
/// too large. No real value is that large, but a config or a node may claim one.
pub fn clamped(number: u64) -> i64 {
    number.min(u64::MAX >> 2).cast_signed()
}
