// Deployed after the code, by infra/hooks.mjs: the key and the functions that these call do not exist before.
param appName string
param lakeName string
param hasLanding bool
param location string = resourceGroup().location

resource app 'Microsoft.Web/sites@2024-04-01' existing = {
  name: appName
}

resource lake 'Microsoft.Storage/storageAccounts@2023-05-01' existing = {
  name: lakeName
}

resource topic 'Microsoft.EventGrid/systemTopics@2022-06-15' = {
  name: lakeName
  location: location
  properties: { source: lake.id, topicType: 'Microsoft.Storage.StorageAccounts' }
}

var key = listKeys('${app.id}/host/default', '2024-04-01').systemKeys.blobs_extension
var webhook = 'https://${app.properties.defaultHostName}/runtime/webhooks/blobs?code=${key}&functionName=Host.Functions'

resource commits 'Microsoft.EventGrid/systemTopics/eventSubscriptions@2022-06-15' = {
  parent: topic
  name: 'bronze-commits'
  properties: {
    destination: {
      endpointType: 'WebHook'
      properties: { endpointUrl: '${webhook}.promote' }
    }
    filter: {
      includedEventTypes: ['Microsoft.Storage.BlobCreated']
      subjectBeginsWith: '/blobServices/default/containers/bronze/blobs/'
      subjectEndsWith: '.json'
      advancedFilters: [{ operatorType: 'StringContains', key: 'subject', values: ['/_delta_log/'] }]
    }
  }
}

resource landing 'Microsoft.EventGrid/systemTopics/eventSubscriptions@2022-06-15' = if (hasLanding) {
  parent: topic
  name: 'landing-files'
  properties: {
    destination: {
      endpointType: 'WebHook'
      properties: { endpointUrl: '${webhook}.landing' }
    }
    filter: {
      includedEventTypes: ['Microsoft.Storage.BlobCreated']
      subjectBeginsWith: '/blobServices/default/containers/landing/blobs/'
      // The Data Lake API also reports a file when it is made, still empty.
      advancedFilters: [
        { operatorType: 'StringIn', key: 'data.api', values: ['PutBlob', 'PutBlockList', 'CopyBlob', 'FlushWithClose', 'SftpCommit'] }
        { operatorType: 'StringEndsWith', key: 'subject', values: ['.json', '.jsonl', '.ndjson', '.gz'] }
      ]
    }
  }
}
