param location string
param suffix string
param identityName string
param hostName string
param lakeName string
param insightsName string
param pipelines string
param connections array
param namespaceHost string
param extraSettings object

resource identity 'Microsoft.ManagedIdentity/userAssignedIdentities@2023-01-31' existing = {
  name: identityName
}

resource host 'Microsoft.Storage/storageAccounts@2023-05-01' existing = {
  name: hostName
}

resource lake 'Microsoft.Storage/storageAccounts@2023-05-01' existing = {
  name: lakeName
}

resource insights 'Microsoft.Insights/components@2020-02-02' existing = {
  name: insightsName
}

var ownSettings = {
  AzureWebJobsStorage__accountName: host.name
  AzureWebJobsStorage__credential: 'managedidentity'
  AzureWebJobsStorage__clientId: identity.properties.clientId
  APPLICATIONINSIGHTS_CONNECTION_STRING: insights.properties.ConnectionString
  SILT_PIPELINES: pipelines
  SILT_STORAGE__blobServiceUri: lake.properties.primaryEndpoints.blob
  SILT_STORAGE__queueServiceUri: lake.properties.primaryEndpoints.queue
  SILT_STORAGE__tableServiceUri: lake.properties.primaryEndpoints.table
  SILT_STORAGE__credential: 'managedidentity'
  SILT_STORAGE__clientId: identity.properties.clientId
}
var hubHosts = toObject(connections, name => '${name}__fullyQualifiedNamespace', name => namespaceHost)
var hubCredentials = toObject(connections, name => '${name}__credential', name => 'managedidentity')
var hubClients = toObject(connections, name => '${name}__clientId', name => identity.properties.clientId)
var settings = union(ownSettings, hubHosts, hubCredentials, hubClients, extraSettings)

resource plan 'Microsoft.Web/serverfarms@2024-04-01' = {
  name: 'silt-${suffix}'
  location: location
  kind: 'functionapp'
  sku: { name: 'FC1', tier: 'FlexConsumption' }
  properties: { reserved: true }
}

resource app 'Microsoft.Web/sites@2024-04-01' = {
  name: 'silt-${suffix}'
  location: location
  kind: 'functionapp,linux'
  tags: { 'azd-service-name': 'silt' }
  identity: {
    type: 'UserAssigned'
    userAssignedIdentities: { '${identity.id}': {} }
  }
  properties: {
    serverFarmId: plan.id
    httpsOnly: true
    keyVaultReferenceIdentity: identity.id
    siteConfig: {
      minTlsVersion: '1.2'
      appSettings: map(items(settings), setting => { name: setting.key, value: setting.value })
    }
    functionAppConfig: {
      runtime: { name: 'node', version: '22' }
      scaleAndConcurrency: { instanceMemoryMB: 2048, maximumInstanceCount: 40 }
      deployment: {
        storage: {
          type: 'blobContainer'
          value: '${host.properties.primaryEndpoints.blob}packages'
          authentication: { type: 'UserAssignedIdentity', userAssignedIdentityResourceId: identity.id }
        }
      }
    }
  }
}

output name string = app.name
