//! The names of Microsoft's best-known resources.

/// Microsoft's own resources, by application ID and by URI: a token's `aud` may be either.
#[rustfmt::skip]
const KNOWN: &[(&str, &str, &[&str])] = &[
    ("Microsoft Graph", "00000003-0000-0000-c000-000000000000", &[
        "https://graph.microsoft.com", "https://graph.microsoft.us",
        "https://dod-graph.microsoft.us", "https://microsoftgraph.chinacloudapi.cn",
    ]),
    ("Azure AD Graph", "00000002-0000-0000-c000-000000000000", &["https://graph.windows.net"]),
    ("Azure AI services", "7d312290-28c8-473c-a0ed-8e53749b6d6d", &["https://cognitiveservices.azure.com"]),
    ("Azure DevOps", "499b84ac-1321-427f-aa17-267ca6975798", &[]),
    ("Azure Key Vault", "cfa8b339-82a2-471a-a3c9-0fc0be7a4093", &["https://vault.azure.net"]),
    ("Azure Kubernetes Service", "6dae42f8-4368-4678-94ff-3960e28e3630", &[]),
    ("Azure Resource Manager", "797f4846-ba00-4fd7-ba43-dac1f8f63013", &[
        "https://management.azure.com", "https://management.core.windows.net",
    ]),
    ("Azure SQL Database", "022907d3-0f1b-48f7-badc-1ba6abab6d66", &["https://database.windows.net"]),
    ("Azure Storage", "e406a681-f3d4-42a8-90b6-c2b029497af1", &["https://storage.azure.com"]),
    ("Entra's token exchange", "fb60f99c-7a34-4190-8149-302f77469936", &["api://AzureADTokenExchange"]),
    ("Exchange Online", "00000002-0000-0ff1-ce00-000000000000", &[]),
    ("Power BI", "00000009-0000-0000-c000-000000000000", &["https://analysis.windows.net/powerbi/api"]),
    ("SharePoint Online", "00000003-0000-0ff1-ce00-000000000000", &[]),
    ("Work IQ", "fdcc1f02-fc51-4226-8753-f668596af7f7", &["api://workiq.svc.cloud.microsoft"]),
    ("Agent 365's tools", "ea9ffc3e-8a23-4a7d-836d-234d7c7565c1", &[]),
    ("Agent 365's admin tools", "2dbeefeb-6462-48a4-abe6-1c4989699319", &[]),
    ("Agent 365's calendar tools", "910333d2-47e9-43ca-981f-6df2f4531ef4", &[]),
    ("Agent 365's Copilot tools", "ab7c82de-7946-4454-ac28-70249d17c95e", &[]),
    ("Agent 365's mail tools", "16b1878d-62c7-4009-aa25-68989d63bbad", &[]),
    ("Agent 365's OneDrive tools", "b0b2a2bb-6361-4549-a00c-a018417eb8e2", &[]),
    ("Agent 365's SharePoint tools", "292cff14-c0e8-4116-9e3b-99934ae05766", &[]),
    ("Agent 365's Teams tools", "ce5029ee-c1d3-45c0-bdcc-efb5a4245687", &[]),
    ("Agent 365's user tools", "147dc821-b413-44c0-8009-1a3098378012", &[]),
    ("Agent 365's Word tools", "c2d0c2b6-8013-4346-9f8b-b81d3b754a29", &[]),
];

pub fn name_of(resource: &str) -> Option<&'static str> {
    let resource = resource.trim_end_matches('/');
    let as_id = resource.strip_prefix("api://").unwrap_or(resource);
    let known = KNOWN.iter().find(|(_, id, uris)| {
        id.eq_ignore_ascii_case(as_id) || uris.iter().any(|uri| uri.eq_ignore_ascii_case(resource))
    });
    known.map(|(name, ..)| *name)
}
