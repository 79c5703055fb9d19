//! A cached list whose refresh is overdue clears no address until the worker has tried to fetch the
//! list again.

use alloy::primitives::Address;
use compliance_dvn::devnet::TransferOutcome;

use crate::{
    sources::{Publisher, text},
    world::World,
};

#[tokio::test(flavor = "multi_thread")]
async fn at_a_restart_an_overdue_list_is_fetched_first_and_serves_on_if_that_fails() {
    let mut world = World::new().await;
    let publisher = Publisher::start().await;
    publisher.put("/list", text([1]));
    world.configure(|config| {
        config + &publisher.table("refresh = '1ms'\nmax_age = '1h'\ntimeout = '1h'")
    });
    world.run("lists sync").exits(0);

    publisher.put("/list", "hang");
    let listed_meanwhile = world.send(Address::repeat_byte(2)).await;
    world.start();
    world.row(&listed_meanwhile, "overdue for a refresh").await;
    world.expect_untouched(&listed_meanwhile).await;

    world.kill().await;
    publisher.put("/list", text([1, 2]));
    world.configure(|config| config.replace("refresh = '1ms'", "refresh = '100ms'"));
    world.start();
    world
        .expect(&listed_meanwhile, TransferOutcome::Vetoed)
        .await;

    world.kill().await;
    publisher.fail("/list");
    world.start();
    world
        .expect(&world.send_clean().await, TransferOutcome::Delivered)
        .await;
}
