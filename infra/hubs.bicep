param location string
param namespaceName string
param hubNames array

resource hubNamespace 'Microsoft.EventHub/namespaces@2024-01-01' = {
  name: namespaceName
  location: location
  sku: { name: 'Standard', tier: 'Standard', capacity: 1 }
  properties: { disableLocalAuth: true, minimumTlsVersion: '1.2' }
}

resource hubs 'Microsoft.EventHub/namespaces/eventhubs@2024-01-01' = [for name in hubNames: {
  parent: hubNamespace
  name: name
  properties: { partitionCount: 4, messageRetentionInDays: 7 }
}]

// For silt backfill, since a function holds its own group alone.
resource backfillGroups 'Microsoft.EventHub/namespaces/eventhubs/consumergroups@2024-01-01' = [for (name, index) in hubNames: {
  parent: hubs[index]
  name: 'backfill'
}]
