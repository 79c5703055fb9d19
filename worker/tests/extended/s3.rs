//! Tests a list whose source is an S3 bucket.

use std::{fs, process::Command};

use alloy::primitives::Address;
use reqwest::Method;

use crate::{
    moto::Moto,
    outcome::{BINARY, Outcome},
};

#[tokio::test]
async fn a_list_in_a_bucket_is_fetched_refreshed_and_outlasts_its_object() {
    let moto = Moto::start().await;
    let folder = tempfile::tempdir().unwrap();
    let call = async |method, path, body: String| {
        moto.request(method, "s3", path)
            .body(body)
            .send()
            .await
            .unwrap()
            .error_for_status()
            .unwrap();
    };
    let run = |arguments: &str| {
        Outcome::of(
            Command::new(BINARY)
                .args(arguments.split(' '))
                .current_dir(&folder)
                .env_clear()
                .envs(moto.variables()),
        )
    };
    let config = "[[lists]]\nname = 'bucket'\nsource = 's3://lists/daily/deny.txt'";
    fs::write(folder.path().join("compliance-dvn.toml"), config).unwrap();
    let first = Address::random();
    let second = Address::random();

    call(Method::PUT, "lists", String::new()).await;
    run(&format!("assess {first}"))
        .exits(3)
        .warns("s3://lists/daily/deny.txt: there is no such bucket or object");
    call(Method::PUT, "lists/daily/deny.txt", first.to_string()).await;
    run(&format!("assess {first}")).exits(1);
    run("lists sync").exits(0);

    call(
        Method::PUT,
        "lists/daily/deny.txt",
        format!("{first}\n{second}"),
    )
    .await;
    run("lists sync").exits(0);
    call(Method::DELETE, "lists/daily/deny.txt", String::new()).await;
    assert_eq!(
        run("lists sync --json").exits(3).column("state")[0],
        "failing"
    );
    run(&format!("assess {second}")).exits(1);
}
