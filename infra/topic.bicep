// An account can have only one system topic.
param location string
param lakeName string

resource lake 'Microsoft.Storage/storageAccounts@2023-05-01' existing = {
  name: lakeName
}

resource topic 'Microsoft.EventGrid/systemTopics@2022-06-15' = {
  name: lakeName
  location: location
  properties: { source: lake.id, topicType: 'Microsoft.Storage.StorageAccounts' }
}
