//! The walkthrough on anvil, over TLS. The extended suite follows it on other nodes and providers.

use crate::{
    proxy::Authority,
    walkthrough::{Issuer, Token},
    wiring::live_oft,
};

#[tokio::test(flavor = "multi_thread")]
async fn the_walkthrough_ends_in_a_screened_transfer() {
    let mut world = live_oft().await;
    Issuer::new(&world)
        .follow_walkthrough(&mut world, Token::Existing)
        .await;
}

#[tokio::test(flavor = "multi_thread")]
async fn the_walkthrough_works_over_https_and_wss_and_only_with_a_trusted_certificate() {
    let mut world = live_oft().await;
    let authority = Authority::new();
    let socket = world.beta.spec.rpc.replace("http", "ws");
    let mut issuer = Issuer {
        rpc_urls: [
            authority.secure(&world.alpha.spec.rpc).await,
            authority.secure(&socket).await,
        ],
        trusted_certificates: Some(authority.certificate().to_owned()),
    };
    issuer.follow_walkthrough(&mut world, Token::Existing).await;

    let stranger = Authority::new();
    issuer.trusted_certificates = Some(stranger.certificate().to_owned());
    let status = issuer.run(&world, "status");
    let printed = status.stdout + &status.stderr;
    assert_ne!(status.code, 0, "{printed}");
    for provider in ["base-sepolia#1", "optimism-sepolia#1"] {
        let is_refused = |line: &str| line.contains(provider) && line.contains("certificate");
        assert!(printed.lines().any(is_refused), "{printed}");
    }
}
