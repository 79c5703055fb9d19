//! The concepts of LayerZero and of compliance work, with no I/O.
//!
//! [`packet`] reads a packet and finds its parties. [`policy`] turns facts into a verdict. [`job`] is the state machine
//! that takes a packet from its verdict to its end on the destination.

pub mod account;
pub mod alert;
pub mod block;
pub mod clock;
pub mod hit;
pub mod job;
pub mod packet;
pub mod policy;
pub mod text;
pub mod trail;
pub mod waiver;
