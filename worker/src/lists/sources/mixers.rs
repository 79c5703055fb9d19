//! The `builtin:mixers` list: Tornado Cash's pools and routers. Its governance, token and verifiers
//! mix nothing, and are left out.
//!
//! The addresses are from Tornado Cash's documentation (tornadocash/docs), its clients' network
//! settings, and OFAC's designation of 2022 (since lifted) as GraphSense's tag pack records it.

use alloy::primitives::{Address, address};

use crate::lists::{
    entries::{Entries, EntriesBuilder},
    formats::EntryNote,
};

/// The contracts' addresses, grouped by the role that each group's note gives.
const CONTRACTS: &[(&str, &[Address])] = &[
    (
        "pool on Ethereum",
        &[
            address!("12d66f87a04a9e220743712ce6d9bb1b5616b8fc"),
            address!("47ce0c6ed5b0ce3d3a51fdb1c52dc66a7c3c2936"),
            address!("910cbd523d972eb0a6f4cae4618ad62622b39dbf"),
            address!("a160cdab225685da1d56aa342ad8841c3b53f291"),
            address!("d4b88df4d29f5cedd6857912842cff3b20c8cfa3"),
            address!("fd8610d20aa15b7b2e3be39b396a1bc3516c7144"),
            address!("07687e702b410fa43f4cb4af7fa097918ffd2730"),
            address!("23773e65ed146a459791799d01336db287f25334"),
            address!("22aaa7720ddd5388a3c0a3333430953c68f1849b"),
            address!("03893a7c7463ae47d46bc7f091665f1893656003"),
            address!("2717c5e28cf931547b621a5dddb772ab6a35b701"),
            address!("d21be7248e0197ee08e0c20d4a96debdac3d20af"),
            address!("4736dcf1b7a3d580672cce6e7c65cd5cc9cfba9d"),
            address!("d96f2b1c14db8458374d9aca76e26c3d18364307"),
            address!("169ad27a470d064dede56a2d3ff727986b15d52b"),
            address!("0836222f2b2b24a3f36f98668ed8f0b38d1a872f"),
            address!("178169b423a011fff22b9e3f3abea13414ddd0f1"),
            address!("610b717796ad172b316836ac95a2ffad065ceab4"),
            address!("bb93e510bbcd0b7beb5a853875f9ec60275cf498"),
            address!("94a1b5cdb22c43faab4abeb5c74999895464ddaf"),
            address!("b541fc07bc7619fd4062a54d96268525cbc6ffef"),
            address!("f60dd140cff0706bae9cd734ac3ae76ad9ebc32a"),
            address!("ba214c1c1928a32bffe790263e38b4af9bfcd659"),
            address!("b1c8094b234dce6e03f10a5b673c1d8c69739a00"),
            address!("d691f27f38b395864ea86cfc7253969b409c362d"),
            address!("aeaac358560e11f52454d997aaff2c5731b6f8a6"),
            address!("1356c899d8c9467c7f71c195612f8a395abf2f0a"),
            address!("a60c772958a3ed56c1f15dd055ba37ac8e523a0d"),
            address!("f67721a2d8f736e75a49fdd7fad2e31d8676542a"),
            address!("9ad122c22b14202b4490edaf288fdb3c7cb3ff5e"),
        ],
    ),
    (
        "pool on Arbitrum, Avalanche, BNB Chain, Gnosis, Optimism or Polygon",
        &[
            address!("84443cfd09a48af6ef360c6976c5392ac5023a1f"),
            address!("d47438c816c9e7f2e2888e060936a499af9582b3"),
            address!("330bdfade01ee9bf63c209ee33102dd334618e0a"),
            address!("1e34a77868e19a6647b1f2f47b51ed72dede95dd"),
            address!("df231d99ff8b6c6cbf4e9b9a945cbacef9339178"),
            address!("af4c0b70b2ea9fb7487c7cbb37ada259579fe040"),
            address!("a5c2254e4253490c54cef0a4347fddb8f75a4998"),
            address!("af8d1839c3c67cf571aa74b5c12398d4901147b3"),
        ],
    ),
    (
        "pool on Goerli",
        &[
            address!("6bf694a291df3fec1f7e69701e3ab6c592435ae7"),
            address!("3aac1cc67c2ec5db4ea850957b967ba153ad6279"),
            address!("723b78e67497e85279cb204544566f4dc5d2aca0"),
            address!("0e3a09dda6b20afbb34ac7cd4a6881493f3e7bf7"),
            address!("76d85b4c0fc497eecc38902397ac608000a06607"),
            address!("cc84179ffd19a1627e79f8648d09e095252bc418"),
            address!("d5d6f8d9e784d0e26222ad3834500801a68d027d"),
            address!("407cceeaa7c95d2fe2250bf9f2c105aa7aafb512"),
            address!("833481186f16cece3f1eeea1a694c42034c3a0db"),
            address!("d8d7de3349ccaa0fde6298fe6d7b7d0d34586193"),
            address!("8281aa6795ade17c8973e1aedca380258bc124f9"),
            address!("57b2b8c82f065de8ef5573f9730fc1449b403c9f"),
            address!("05e0b5b40b7b66098c2161a5ee11c5740a3a7c45"),
            address!("23173fe8b96a4ad8d2e17fb83ea5dcccdca1ae52"),
            address!("538ab61e8a9fc1b2f93b3dd9011d662d89be6fe6"),
            address!("94be88213a387e992dd87de56950a9aef34b9448"),
            address!("242654336ca2205714071898f67e254eb49acdce"),
            address!("776198ccf446dfa168347089d7338879273172cf"),
            address!("edc5d01286f99a066559f60a585406f3878a033e"),
        ],
    ),
    (
        "Nova pool on Gnosis",
        &[address!("d692fd2d0b2fbd2e52cfa5b5b9424bc981c30696")],
    ),
    (
        "Nova bridge helper on Ethereum",
        &[address!("ca0840578f57fe71599d29375e16783424023357")],
    ),
    (
        "router",
        &[
            address!("d90e2f925da726b50c4ed8d0fb90ad053324f31b"),
            address!("722122df12d4e14e13ac3b6895a86e84145b6967"),
            address!("905b63fff465b9ffbf41dea908ceb12478ec7601"),
            address!("0d5550d52428e7e3175bfc9550207e4ad3859b17"),
            address!("454d870a72e29d5e5697f635128d18077bd04c60"),
        ],
    ),
];

/// Builds the list, with a note that gives each contract's role.
pub fn entries() -> Entries {
    let mut entries = EntriesBuilder::default();
    for (role, addresses) in CONTRACTS {
        let note = EntryNote::new(&format!("Tornado Cash {role}"), Vec::new());
        addresses
            .iter()
            .for_each(|address| entries.add((*address).into(), &note));
    }
    entries.finish()
}
